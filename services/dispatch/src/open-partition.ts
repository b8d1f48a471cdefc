import {
  type Bus,
  CheckpointSchedule,
  CheckpointStore,
  FencedLog,
  inboundLog,
  LogFollower,
  lastDispatched,
  outboundLog,
  purgeThrough,
  serveRpc,
} from '@waggle/bus';
import type { Config } from '@waggle/config';
import { WaggleError } from '@waggle/model';
import { reportBacklog, type Tenure } from '@waggle/partitions';
import { DispatchCheckpoint, DispatchServiceDefinition, encode } from '@waggle/protocol';
import pLimit from 'p-limit';
import { type CountVerdict, Dispatcher } from './dispatcher.ts';
import { recover } from './recover.ts';

/** Past this, a read goes ahead without the newest sends. */
const SYNC_MS = 700;

/** Fences the outbound log, recovers from it, then follows the inbound log. */
export async function openPartition(
  bus: Bus,
  config: Config,
  tenure: Tenure,
  count: CountVerdict,
): Promise<() => Promise<void>> {
  const { partition } = tenure;
  const inbound = inboundLog(partition);
  const outbound = await FencedLog.open(bus, outboundLog(partition), tenure);
  const checkpoints = await CheckpointStore.open(bus, 'dispatch', partition, DispatchCheckpoint);
  const { state, replayed } = await recover(bus, partition, checkpoints, outbound.sequence);
  const dispatcher = new Dispatcher(bus, inbound, outbound, state, count);

  // A snapshot waits its turn between batches, so it holds nothing that is not committed.
  const inTurn = pLimit(1);
  const schedule = new CheckpointSchedule({
    config,
    cost: () => state.seen.size / 4,
    onFailure: tenure.fail,
    async take(onDisk) {
      const { checkpoint, flush } = await inTurn(() => {
        tenure.signal.throwIfAborted();
        return dispatcher.snapshot();
      });
      await onDisk();
      await flush();
      const encoded = encode(DispatchCheckpoint, checkpoint);
      await checkpoints.save(checkpoint.outboundSequence, encoded, onDisk);
      await purgeThrough(bus, inbound.stream, lastDispatched(checkpoint.progress).sequence);
    },
  });
  schedule.note(replayed);

  const follower = new LogFollower(bus, inbound, {
    after: lastDispatched(state.progress),
    onFailure: tenure.fail,
    async onRecords(records) {
      const commands = await inTurn(() => dispatcher.dispatch(records));
      const bytes = records.reduce((sum, { data }) => sum + data.length, 0);
      schedule.note(commands, bytes);
      await schedule.keepUp();
    },
  });

  const stopServing = serveRpc(bus, DispatchServiceDefinition, tenure, {
    async sync() {
      await follower.catchUp(SYNC_MS);
      return { outboundSequence: outbound.sequence };
    },
    async describe({ conversation }) {
      await follower.catchUp(SYNC_MS);
      return inTurn(async () => {
        if (!tenure.isValid()) throw new WaggleError('unavailable', 'The partition has moved.');
        return { conversation: await state.conversations.describe(conversation) };
      });
    },
  });

  const stopReporting = reportBacklog(bus, 'dispatch', partition, follower);

  return async () => {
    stopReporting();
    await stopServing();
    await Promise.all([follower.stop(), schedule.stop()]);
  };
}
