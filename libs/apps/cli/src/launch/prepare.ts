import { type Config, checkPort, loadConfig } from '@waggle/config';
import { Home } from '@waggle/home';
import { WaggleError } from '@waggle/model';
import {
  createLogger,
  type Health,
  Metrics,
  serveMonitor,
  startTracer,
  type Telemetry,
} from '@waggle/telemetry';
import { channelDefinitions } from '../channel-definitions.ts';
import { Lifetime } from './lifetime.ts';
import type { ServerOptions } from './options.ts';
import { tuneHeap } from './tune-heap.ts';

export interface Launch {
  readonly home: Home;
  readonly config: Config;
  readonly telemetry: Telemetry;
  readonly lifetime: Lifetime;
}

export function prepare(options: ServerOptions, defaultLogLevel: string): Launch {
  tuneHeap();
  const home = Home.from(process.env);
  const flags = {
    'http.port': options.httpPort,
    'grpc.port': options.grpcPort,
    'nats.port': options.natsPort,
    'monitor.port': options.monitorPort,
  };
  const config = loadConfig({
    file: home.configFile(process.env),
    env: process.env,
    flags,
    channelDefinitions,
  });
  const log = createLogger(config.log.level ?? defaultLogLevel);
  return { home, config, telemetry: { log, metrics: new Metrics() }, lifetime: new Lifetime(log) };
}

/** The process's metrics, with the service's own log and tracer. */
export async function telemetryFor(
  { telemetry, lifetime }: Launch,
  service: string,
): Promise<Telemetry> {
  const tracer = await startTracer(service, process.env);
  lifetime.onStop(() => tracer?.stop());
  return { metrics: telemetry.metrics, log: telemetry.log.child({ service }), tracer };
}

export async function checkGatewayPorts({ http, grpc }: Config): Promise<void> {
  if (http.port !== 0 && http.port === grpc.port) {
    throw new WaggleError(
      'invalid_input',
      `http.port and grpc.port are both ${http.port}. Change one.`,
    );
  }
  await checkPort('http', http.host, http.port);
  await checkPort('grpc', grpc.host, grpc.port);
}

/** Starts before the services, so that a process waiting for its broker is alive and not ready. */
export async function startMonitor(
  { config, telemetry, lifetime }: Launch,
  services: () => Health[],
): Promise<void> {
  const { host, port, token } = config.monitor;
  if (port === undefined) return;
  await checkPort('monitor', host, port);
  const first = (ask: (service: Health) => string | undefined): string | undefined =>
    services().map(ask).find(Boolean);
  const stop = await serveMonitor(
    { host, port },
    {
      metrics: telemetry.metrics,
      token,
      whyNotAlive: () => first((service) => service.whyNotAlive()),
      whyNotReady: () =>
        services().length === 0 ? 'It is starting.' : first((service) => service.whyNotReady()),
    },
  );
  lifetime.onStop(stop);
}
