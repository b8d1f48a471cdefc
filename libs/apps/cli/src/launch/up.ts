import { dirname } from 'node:path';
import type { Bus } from '@waggle/bus';
import { startCoordinator } from '@waggle/coordinator';
import { startDelivery } from '@waggle/delivery';
import { startDispatch } from '@waggle/dispatch';
import { startGateway } from '@waggle/gateway';
import { findProgram, lockHome } from '@waggle/home';
import { startIngest } from '@waggle/ingest';
import type { Health } from '@waggle/telemetry';
import { report } from '../output/print.ts';
import { paint, table } from '../output/terminal.ts';
import { authCalloutLogin, joinBus, runBroker } from './broker.ts';
import type { ServerOptions } from './options.ts';
import { checkGatewayPorts, prepare, startMonitor, telemetryFor } from './prepare.ts';

/** Runs every service in this process, over one connection, until a signal. */
export function up(options: ServerOptions): Promise<void> {
  const launch = prepare(options, 'warn');
  const { home, config, lifetime } = launch;
  return lifetime.run(async () => {
    home.prepare();
    lockHome(home);
    await checkGatewayPorts(config);
    let services: Health[] = [];
    await startMonitor(launch, () => services);
    const broker = config.nats.url ? undefined : await runBroker(launch, config.nats.port);
    const bus = await joinBus(launch, 'up', broker?.url);
    const as = async (service: string): Promise<Bus> => ({
      ...bus,
      ...(await telemetryFor(launch, service)),
    });

    // The home's lock makes this the only `up` on its own broker. With a fixed name, it takes over
    // the partitions of its previous run at once.
    const instanceName = broker && 'up';
    const delivery = await startDelivery(await as('delivery'), config, instanceName);
    lifetime.onStop(() => delivery.stop());
    const dispatch = await startDispatch(await as('dispatch'), config, instanceName);
    lifetime.onStop(() => dispatch.stop());
    const coordinator = await startCoordinator(await as('coordinator'), config, instanceName);
    lifetime.onStop(() => coordinator.stop());
    const gateway = await startGateway(await as('gateway'), config, home, {
      freeDiskBytes: broker?.freeDiskBytes,
      doorkeeper: authCalloutLogin(launch, broker?.url),
    });
    lifetime.onStop(() => gateway.stop());
    const ingest = await startIngest(
      await as('ingest'),
      config,
      instanceName,
      broker?.freeDiskBytes,
    );
    lifetime.onStop(() => ingest.stop());
    services = [gateway, ingest, dispatch, delivery, coordinator];
    if (!(await lifetime.until(() => services.every((service) => !service.whyNotReady())))) return;

    lifetime.onStop(home.announce({ ...gateway.addresses, nats: broker?.url }));
    const addresses = {
      ...gateway.addresses,
      nats: broker?.url ?? `nats://${bus.nats.getServer()}`,
    };
    // A full store cannot save a sign-in link, and that must not stop the bus from starting.
    const link = options.json ? '' : await gateway.operatorLink().catch(() => '/');
    await report(options, addresses, () => {
      const rows = Object.entries({
        ...addresses,
        home: home.root,
        console: addresses.http + link,
      }).map(([name, value]) => [`  ${name}`, value]);
      const hello =
        home.allKeys().size > 1
          ? ''
          : 'In another terminal, say hello to a demo agent: waggle chat demo\n';
      const next = `${hello}${pathHint()}Ctrl-C stops the bus.`;
      return `${paint('green', 'Waggle is up.')}\n${table(rows)}\n${next}`;
    });
  });
}

/**
 * Says how to put `waggle` on PATH if it is not there, as in a fresh clone run with `npm start`.
 */
function pathHint(): string {
  return findProgram('waggle')
    ? ''
    : `To get the waggle command there: export PATH="${dirname(process.argv[1] ?? '')}:$PATH"\n`;
}
