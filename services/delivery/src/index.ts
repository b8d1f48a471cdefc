import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import { Directory } from '@waggle/directory';
import { JobWriter } from '@waggle/inbound';
import { MediaStore } from '@waggle/media';
import { type Ownership, ownPartitions, withCleanup } from '@waggle/partitions';
import { openChannelConnections } from './channels/channel-connections.ts';
import { openPartition } from './open-partition.ts';
import { createInstruments } from './telemetry/instruments.ts';

/** Gets accepted messages handled: inboxes, turn leases, receipts, retries, dead letters and channel sends. */
export async function startDelivery(
  bus: Bus,
  config: Config,
  instanceName?: string,
): Promise<Ownership> {
  const directory = await Directory.open(bus);
  directory.setMaxListeners(bus.partitions + 2);
  const dependencies = {
    bus,
    config,
    directory,
    instruments: createInstruments(bus),
    media: await MediaStore.open(bus, config.retention),
    jobWriter: new JobWriter(bus, { asks: false }),
    connections: openChannelConnections(bus, config, directory),
  };
  const ownership = await ownPartitions(bus, {
    service: 'delivery',
    instanceName,
    open: (owned) => openPartition(dependencies, owned),
  });
  return withCleanup(ownership, () => directory.close());
}
