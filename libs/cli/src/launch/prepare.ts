import { type Bus, connectBus } from '@waggle/bus';
import { type Config, checkPort, loadConfig } from '@waggle/config';
import { Home } from '@waggle/home';
import { WaggleError } from '@waggle/model';
import { createLogger, type Logger } from '@waggle/telemetry';
import type { ServerOptions } from '../commands/server.ts';
import { Lifetime } from './lifetime.ts';

export interface Launch {
  readonly home: Home;
  readonly config: Config;
  readonly log: Logger;
  readonly lifetime: Lifetime;
}

export function prepare(options: ServerOptions, defaultLogLevel: string): Launch {
  const home = Home.from(process.env);
  const flags = {
    'http.port': options.httpPort,
    'grpc.port': options.grpcPort,
    'nats.port': options.natsPort,
  };
  const config = loadConfig({ file: home.path('waggle.yaml'), env: process.env, flags });
  const log = createLogger(config.log.level ?? defaultLogLevel);
  return { home, config, log, lifetime: new Lifetime(log) };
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

/** Connects to the configured broker, or else to the home's own at `localUrl`. */
export async function joinBus(
  launch: Launch,
  name: string,
  localUrl: string | undefined,
): Promise<Bus> {
  const { home, config, log, lifetime } = launch;
  const { url, user, password, replicas } = config.nats;
  const local = !url && localUrl && { servers: [localUrl], ...home.brokerLogin(), replicas: 1 };
  const broker = url ? { servers: url, user, password, replicas } : local;
  if (!broker) {
    throw new WaggleError(
      'failed_precondition',
      `There is no broker to join. Set WAGGLE_NATS_URL (or nats.url), or run \`waggle up\` in ${home.root}.`,
    );
  }
  const bus = await connectBus({ ...broker, name, partitions: config.partitions, log });
  void bus.nats.closed().then((cause) => {
    lifetime.fail(new WaggleError('unavailable', `The broker closed the connection (${cause}).`));
  });
  lifetime.onStop(() => bus.nats.close());
  return bus;
}
