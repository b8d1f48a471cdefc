import {
  CheckpointSchedule,
  CheckpointStore,
  FencedLog,
  inboundLog,
  LogFollower,
  lastDispatched,
  outboundLog,
  serveRpc,
} from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { type OwnedPartition, reportBacklog } from '@waggle/partitions';
import {
  type Conversation,
  DispatchCheckpoint,
  DispatchServiceDefinition,
  encode,
} from '@waggle/protocol';
import pLimit from 'p-limit';
import { Memberships } from './conversations/memberships.ts';
import type { Dependencies } from './dependencies.ts';
import { DirectIntake } from './direct-intake.ts';
import { Dispatcher } from './dispatcher.ts';
import { Sweeper } from './expiry/sweeper.ts';
import { startHoldExpiry } from './holds/expire-holds.ts';
import { listHolds } from './holds/list-holds.ts';
import { recover } from './recover.ts';

/**
 * How long a read waits for dispatch to catch up. After that it goes on without the newest sends.
 */
const SYNC_MS = 700;

/** Fences the outbound log, recovers from it, then follows the inbound log. */
export async function openPartition(
  dependencies: Dependencies,
  owned: OwnedPartition,
): Promise<() => Promise<void>> {
  const { bus, config, directory } = dependencies;
  const { partition } = owned;
  const inbound = inboundLog(partition);
  const outbound = await FencedLog.open(bus, outboundLog(partition), owned);
  const checkpoints = await CheckpointStore.open(bus, 'dispatch', partition, DispatchCheckpoint);
  const { state, replayed } = await recover(bus, partition, checkpoints, outbound.sequence);
  const dispatcher = new Dispatcher(dependencies, partition, outbound, state);

  // Batches, snapshots and reads run one at a time, so the last two see only committed state.
  const exclusively = pLimit(1);
  const schedule = new CheckpointSchedule({
    config,
    cost: () => state.seen.size / 4 + state.holds.size,
    log: owned.log,
    onFailure: owned.fail,
    async take(onDisk, signal) {
      const { checkpoint, flush } = await exclusively(() => {
        owned.signal.throwIfAborted();
        return dispatcher.snapshot();
      });
      await onDisk();
      await flush(signal);
      const encoded = encode(DispatchCheckpoint, checkpoint);
      const { outboundSequence: version, progress } = checkpoint;
      await checkpoints.save(version, encoded, onDisk, signal);
      return () => checkpoints.trim(version, inbound, lastDispatched(progress).sequence);
    },
  });
  schedule.note(replayed);

  const follower = new LogFollower(bus, inbound, {
    after: lastDispatched(state.progress),
    onFailure: owned.fail,
    async onRecords(records) {
      const commands = await exclusively(() => dispatcher.dispatch(records));
      const bytes = records.reduce((sum, { data }) => sum + data.length, 0);
      schedule.note(commands, bytes);
      await schedule.keepUp();
    },
  });

  const withCommittedState = <T>(read: () => T | Promise<T>): Promise<T> =>
    exclusively(() => {
      if (!owned.isValid()) throw new WaggleError('unavailable', 'The partition has moved.');
      return read();
    });
  const describe = (ids: string[]): Promise<Map<string, Conversation>> =>
    withCommittedState(() => state.conversations.describe(ids));
  const memberships = new Memberships(state.conversations, describe);
  const intake = new DirectIntake(bus, {
    inbound,
    follower,
    dispatch: (take) =>
      exclusively(async () => {
        const batches = take();
        try {
          return await dispatcher.dispatchDirect(batches);
        } catch (error) {
          owned.fail(error);
          throw error;
        }
      }),
  });
  const stopServing = serveRpc(bus, DispatchServiceDefinition, owned, {
    async submit(request) {
      await schedule.keepUp();
      const response = await intake.submit(request);
      if (response.verdicts) schedule.note(response.verdicts.verdicts.length, request.batch.length);
      return response;
    },
    async sync() {
      await follower.catchUp(SYNC_MS);
      return { outboundSequence: outbound.sequence };
    },
    async describe({ conversation: id }) {
      const isCurrent = await follower.catchUp(SYNC_MS);
      const conversation = (await describe([id])).get(id);
      // The command that opens the conversation may be among those not yet read.
      if (!isCurrent && !conversation?.charter)
        throw new WaggleError('unavailable', 'Dispatch is behind.');
      return { conversation };
    },
    async holds(request) {
      await follower.catchUp(SYNC_MS);
      return withCommittedState(() => ({ holds: listHolds(state.holds, directory, request) }));
    },
    async memberships(request) {
      await follower.catchUp(SYNC_MS);
      return memberships.page(request);
    },
  });

  const stopReportingBacklog = reportBacklog(bus, 'dispatch', partition, follower);
  const stopReportingHolds = bus.metrics.gauge(
    'waggle_held_messages',
    'Messages that wait for an owner.',
    () => [[state.holds.size, { partition }]],
  );

  const stopHoldExpiry = startHoldExpiry(dependencies, partition, state.holds);
  const sweeper = new Sweeper(dependencies, owned, state, {
    outboundSequence: () => outbound.sequence,
    catchUp: () => follower.catchUp(SYNC_MS),
    commit: (expiry, isStillTrue) =>
      withCommittedState(async () => {
        if (!isStillTrue()) return false;
        await dispatcher.expire(expiry).catch((error: unknown) => {
          owned.fail(error);
          throw error;
        });
        schedule.note(1);
        return true;
      }),
  });

  return async () => {
    intake.stop();
    stopHoldExpiry();
    stopReportingHolds();
    sweeper.stop();
    stopReportingBacklog();
    await stopServing();
    await Promise.all([follower.stop(), schedule.stop()]);
    // Lets an expiry that is being stored finish.
    await exclusively(() => undefined);
  };
}
