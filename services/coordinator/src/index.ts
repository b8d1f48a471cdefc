import { type Bus, OUTCOMES, setMaxAge } from '@waggle/bus';
import type { Config } from '@waggle/config';
import { InboundWriter, JobWriter } from '@waggle/inbound';
import { type Ownership, ownPartitions, withCleanup } from '@waggle/partitions';
import type { Dependencies } from './dependencies.ts';
import { openPartition } from './open-partition.ts';

/** The only writer of task, round and saga state, with their timers. */
export async function startCoordinator(
  bus: Bus,
  config: Config,
  instanceName?: string,
): Promise<Ownership> {
  await setMaxAge(bus, OUTCOMES.stream, config.retention);
  const dependencies: Dependencies = {
    bus,
    config,
    // A job that has started must be able to end, so its messages are let in even when the store is
    // full. Only the start of a new job is refused then.
    inbound: new InboundWriter(bus, { admit: () => undefined, directoryRevision: () => 0 }),
    jobWriter: new JobWriter(bus, { asks: false }),
    countEnded: bus.metrics.counter(
      'waggle_jobs_ended_total',
      'Tasks, rounds and sagas that have ended.',
      'kind',
      ['task', 'round', 'saga'],
    ),
  };
  const ownership = await ownPartitions(bus, {
    service: 'coordinator',
    instanceName,
    open: (owned) => openPartition(dependencies, owned),
  });
  return withCleanup(ownership, async () => {
    await Promise.all([dependencies.inbound.stop(), dependencies.jobWriter.stop()]);
  });
}
