import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import { Directory } from '@waggle/directory';
import { type Ownership, ownPartitions, releasing } from '@waggle/partitions';
import { createInstruments } from './observer.ts';
import { openPartition } from './open-partition.ts';

/** Gets accepted messages handled: inboxes, turn leases, receipts, retries and dead letters. */
export async function startDelivery(bus: Bus, config: Config, seat?: string): Promise<Ownership> {
  const directory = await Directory.open(bus);
  directory.setMaxListeners(bus.partitions + 1);
  const instruments = createInstruments(bus);
  const ownership = await ownPartitions(bus, {
    service: 'delivery',
    seat,
    open: (tenure) => openPartition({ bus, config, directory, instruments }, tenure),
  });
  return releasing(ownership, () => directory.close());
}
