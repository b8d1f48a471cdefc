/**
 * Opens one coordinator partition: loads its checkpoint, replays its log, then starts its timers.
 *
 * Nothing here is fenced. A job's state is a function of the log alone, and all that it writes is
 * harmless when repeated, so an owner that wakes from a pause can only repeat what is true.
 */
import {
  CheckpointSchedule,
  CheckpointStore,
  FencedError,
  jobsLog,
  LogFollower,
  serveRpc,
} from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { type OwnedPartition, reportBacklog } from '@waggle/partitions';
import { CoordinatorCheckpoint, CoordinatorServiceDefinition } from '@waggle/protocol';
import { Coordinator } from './coordinator.ts';
import type { Dependencies } from './dependencies.ts';
import { handlers } from './handlers.ts';
import { Jobs } from './jobs.ts';
import { Outcomes } from './outcomes.ts';
import { Timers } from './timers.ts';

const CATCH_UP_MS = 1000;

export async function openPartition(
  dependencies: Dependencies,
  owned: OwnedPartition,
): Promise<() => Promise<void>> {
  const { bus, config, jobWriter } = dependencies;
  const { partition, fail } = owned;
  const log = jobsLog(partition);
  const checkpoints = await CheckpointStore.open(
    bus,
    'coordinator',
    partition,
    CoordinatorCheckpoint,
  );
  const jobs = new Jobs(await checkpoints.load());
  const outcomes = new Outcomes(bus, partition);
  const timers = new Timers(jobWriter, owned);
  const coordinator = new Coordinator(dependencies, owned, jobs, outcomes, timers);

  const schedule = new CheckpointSchedule({
    config,
    log: owned.log,
    cost: () => jobs.open.size,
    onFailure: fail,
    async take(onDisk, signal) {
      const { sequence } = jobs.position;
      const [checkpoint, ended] = [jobs.checkpoint(), [...jobs.ended.values()]];
      await coordinator.flushed();
      await onDisk();
      await outcomes.save(ended, signal);
      await checkpoints.save(sequence, checkpoint, onDisk, signal);
      for (const { stored } of ended) jobs.ended.delete(stored.id);
      return () => checkpoints.trim(sequence, log, sequence);
    },
  });
  const follower = new LogFollower(bus, log, {
    after: jobs.position,
    onFailure: fail,
    async onRecords(records) {
      schedule.note(
        await coordinator.applyRecords(records),
        records.reduce((sum, { data }) => sum + data.length, 0),
      );
      await schedule.keepUp();
    },
  });
  const stop = async (): Promise<void> => {
    timers.stop();
    await Promise.all([follower.stop(), schedule.stop()]);
  };

  const isCurrent = async (): Promise<boolean> => {
    if (await follower.catchUp(CATCH_UP_MS)) return true;
    if ((await checkpoints.version()) > jobs.position.sequence)
      fail(new FencedError('a newer checkpoint has been saved'));
    return false;
  };
  try {
    while (!(await isCurrent())) owned.signal.throwIfAborted();
  } catch (error) {
    await stop();
    throw error;
  }
  timers.start(jobs.open.values());

  const catchUp = async (): Promise<void> => {
    if (!(await isCurrent())) throw new WaggleError('unavailable', 'The coordinator is behind.');
  };
  const stopServing = serveRpc(
    bus,
    CoordinatorServiceDefinition,
    owned,
    handlers(jobs, outcomes, catchUp),
  );
  const stopReports = [
    reportBacklog(bus, 'coordinator', partition, follower),
    bus.metrics.gauge('waggle_jobs_open', 'Tasks, rounds and sagas that have not ended.', () => [
      [jobs.open.size, { partition }],
    ]),
  ];

  return async () => {
    for (const stopReport of stopReports) stopReport();
    await stopServing();
    await stop();
  };
}
