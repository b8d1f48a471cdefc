import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import { type Ownership, ownPartitions } from '@waggle/partitions';
import { openPartition } from './open-partition.ts';

/** Decides what enters each conversation, and is the only writer of the outbound logs. */
export function startDispatch(bus: Bus, config: Config, seat?: string): Promise<Ownership> {
  const verdicts = ['accepted', 'rejected', 'duplicate'];
  const count = bus.metrics.counter(
    'waggle_dispatched_total',
    'Commands, by verdict.',
    'verdict',
    verdicts,
  );
  return ownPartitions(bus, {
    service: 'dispatch',
    seat,
    open: (tenure) => openPartition(bus, config, tenure, count),
  });
}
