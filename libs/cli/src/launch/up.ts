import type { Bus } from '@waggle/bus';
import { startDelivery } from '@waggle/delivery';
import { startDispatch } from '@waggle/dispatch';
import { startGateway } from '@waggle/gateway';
import { lockHome } from '@waggle/home';
import { type LocalBroker, startLocalBroker } from '@waggle/local-broker';
import type { ServerOptions } from '../commands/server.ts';
import { report } from '../output/print.ts';
import { paint, table } from '../output/terminal.ts';
import { checkGatewayPorts, joinBus, type Launch, prepare } from './prepare.ts';

/** Runs every service in this process, over one connection, until a signal. */
export function up(options: ServerOptions): Promise<void> {
  const launch = prepare(options, 'warn');
  const { home, config, lifetime } = launch;
  return lifetime.run(async () => {
    home.prepare();
    lockHome(home);
    await checkGatewayPorts(config);
    const broker = config.nats.url ? undefined : await runBroker(launch);
    const bus = await joinBus(launch, 'waggle', broker?.url);
    const as = (service: string): Bus => ({ ...bus, log: bus.log.child({ service }) });

    // The home's lock makes this the only `up` on its own broker.
    const seat = broker && 'up';
    const delivery = await startDelivery(as('delivery'), config, seat);
    lifetime.onStop(() => delivery.stop());
    const dispatch = await startDispatch(as('dispatch'), config, seat);
    lifetime.onStop(() => dispatch.stop());
    const gateway = await startGateway(as('gateway'), config, home, broker?.freeDiskBytes);
    lifetime.onStop(() => gateway.stop());
    if (!(await lifetime.until(() => dispatch.isReady() && delivery.isReady()))) return;

    lifetime.onStop(home.announce({ ...gateway.addresses, nats: broker?.url }));
    const addresses = {
      ...gateway.addresses,
      nats: broker?.url ?? `nats://${bus.nats.getServer()}`,
    };
    await report(options, addresses, () => {
      const rows = Object.entries({ ...addresses, home: home.root }).map(([name, value]) => [
        `  ${name}`,
        value,
      ]);
      const next =
        'In another terminal, start with `waggle agent add alice`. Ctrl-C stops the bus.';
      return `${paint('green', 'Waggle is up.')}\n${table(rows)}\n${next}`;
    });
  });
}

async function runBroker({ home, config, log, lifetime }: Launch): Promise<LocalBroker> {
  const broker = await startLocalBroker(home, {
    port: config.nats.port,
    fsyncMs: config.fsync,
    log,
    onFailure: (error) => lifetime.fail(error),
  });
  lifetime.onStop(() => broker.stop());
  return broker;
}
