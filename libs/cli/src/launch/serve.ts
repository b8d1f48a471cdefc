import type { Bus } from '@waggle/bus';
import type { Addresses } from '@waggle/home';
import type { ServerOptions, ServiceName } from '../commands/server.ts';
import { report } from '../output/print.ts';
import { checkGatewayPorts, joinBus, type Launch, prepare } from './prepare.ts';

interface Running {
  readonly addresses?: Addresses;
  isReady(): boolean;
  stop(): Promise<void>;
}

/** A replica loads only its own service. */
const STARTERS: Record<ServiceName, (bus: Bus, launch: Launch) => Promise<Running>> = {
  gateway: async (bus, { config, home }) =>
    (await import('@waggle/gateway')).startGateway(bus, config, home),
  dispatch: async (bus, { config }) =>
    (await import('@waggle/dispatch')).startDispatch(bus, config),
  delivery: async (bus, { config }) =>
    (await import('@waggle/delivery')).startDelivery(bus, config),
};

export function serve(service: ServiceName, options: ServerOptions): Promise<void> {
  const prepared = prepare(options, 'info');
  const launch = { ...prepared, log: prepared.log.child({ service }) };
  const { home, config, lifetime, log } = launch;
  return lifetime.run(async () => {
    if (service === 'gateway') await checkGatewayPorts(config);
    const bus = await joinBus(launch, `waggle-${service}`, home.addresses()?.nats);
    const running = await STARTERS[service](bus, launch);
    lifetime.onStop(() => running.stop());
    lifetime.onStop(() => log.info('stopping'));
    if (!(await lifetime.until(() => running.isReady()))) return;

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
