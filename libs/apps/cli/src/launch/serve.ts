import type { Bus } from '@waggle/bus';
import type { Addresses } from '@waggle/home';
import type { Health } from '@waggle/telemetry';
import { report } from '../output/print.ts';
import { authCalloutLogin, joinBus, localDiskOf } from './broker.ts';
import type { ServerOptions, ServiceName } from './options.ts';
import { checkGatewayPorts, type Launch, prepare, startMonitor, telemetryFor } from './prepare.ts';

interface Running extends Health {
  readonly addresses?: Addresses;
  stop(): Promise<void>;
}

/** A replica loads only its own service. */
const STARTERS: Record<ServiceName, (bus: Bus, launch: Launch) => Promise<Running>> = {
  gateway: async (bus, launch) => {
    const { config, home } = launch;
    const doorkeeper = authCalloutLogin(launch, home.addresses()?.nats);
    const access = { doorkeeper, freeDiskBytes: localDiskOf(launch) };
    return (await import('@waggle/gateway')).startGateway(bus, config, home, access);
  },
  ingest: async (bus, launch) =>
    (await import('@waggle/ingest')).startIngest(
      bus,
      launch.config,
      undefined,
      localDiskOf(launch),
    ),
  coordinator: async (bus, { config }) =>
    (await import('@waggle/coordinator')).startCoordinator(bus, config),
  dispatch: async (bus, { config }) =>
    (await import('@waggle/dispatch')).startDispatch(bus, config),
  delivery: async (bus, { config }) =>
    (await import('@waggle/delivery')).startDelivery(bus, config),
};

export function serve(service: ServiceName, options: ServerOptions): Promise<void> {
  const launch = prepare(options, 'info');
  const { home, config, lifetime } = launch;
  return lifetime.run(async () => {
    if (service === 'gateway') await checkGatewayPorts(config);
    const services: Health[] = [];
    await startMonitor(launch, () => services);
    const telemetry = await telemetryFor(launch, service);
    const { log } = telemetry;
    const bus = await joinBus({ ...launch, telemetry }, service, home.addresses()?.nats);
    const running = await STARTERS[service](bus, launch);
    services.push(running);
    lifetime.onStop(() => running.stop());
    lifetime.onStop(() => log.info('stopping'));
    if (!(await lifetime.until(() => !running.whyNotReady()))) return;

    const { addresses } = running;
    try {
      if (addresses && !home.addresses()) lifetime.onStop(home.announce(addresses));
    } catch (err) {
      log.debug({ err }, 'the home is not writable, so commands here need WAGGLE_URL');
    }
    const where = addresses ? ` on ${addresses.grpc} (gRPC) and ${addresses.http}` : '';
    await report(options, { service, ...addresses }, () => `${service} is ready${where}.`);
  });
}
