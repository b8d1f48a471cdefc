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
import { reportBacklog, type Tenure } from '@waggle/partitions';
import {
  type Conversation,
  DispatchCheckpoint,
  DispatchServiceDefinition,
  encode,
  type MembershipsResponse,
} from '@waggle/protocol';
import pLimit from 'p-limit';
import { Dispatcher } from './dispatcher.ts';
import { keepHolds, pageOfHolds } from './holds/upkeep.ts';
import { recover } from './recover.ts';
import type { Surroundings } from './surroundings.ts';

/** Past this, a read goes ahead without the newest sends. */
const SYNC_MS = 700;
const MEMBERSHIPS_PER_PAGE = 100;
/** Keeps a page within a payload. A conversation's name and topic count as a hundred. */
const MEMBERS_PER_PAGE = 10_000;

/** Fences the outbound log, recovers from it, then follows the inbound log. */
export async function openPartition(
  surroundings: Surroundings,
  tenure: Tenure,
): Promise<() => Promise<void>> {
  const { bus, config, directory } = surroundings;
  const { partition } = tenure;
  const inbound = inboundLog(partition);
  const outbound = await FencedLog.open(bus, outboundLog(partition), tenure);
  const checkpoints = await CheckpointStore.open(bus, 'dispatch', partition, DispatchCheckpoint);
  const { state, replayed } = await recover(bus, partition, checkpoints, outbound.sequence);
  const dispatcher = new Dispatcher(surroundings, inbound, outbound, state);

  // A snapshot waits its turn between batches, so it holds nothing that is not committed.
  const inTurn = pLimit(1);
  const schedule = new CheckpointSchedule({
    config,
    cost: () => state.seen.size / 4 + state.holds.size,
    log: tenure.log,
    onFailure: tenure.fail,
    async take(onDisk, signal) {
      const { checkpoint, flush } = await inTurn(() => {
        tenure.signal.throwIfAborted();
        return dispatcher.snapshot();
      });
      await onDisk();
      await flush();
      const encoded = encode(DispatchCheckpoint, checkpoint);
      const { outboundSequence: version, progress } = checkpoint;
      await checkpoints.save(version, encoded, onDisk, signal);
      return () => checkpoints.trim(version, inbound, lastDispatched(progress).sequence);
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

  const committed = <T>(read: () => T | Promise<T>): Promise<T> =>
    inTurn(() => {
      if (!tenure.isValid()) throw new WaggleError('unavailable', 'The partition has moved.');
      return read();
    });
  const describe = (ids: string[]): Promise<Map<string, Conversation>> =>
    committed(() => state.conversations.describe(ids));
  const stopServing = serveRpc(bus, DispatchServiceDefinition, tenure, {
    async sync() {
      await follower.catchUp(SYNC_MS);
      return { outboundSequence: outbound.sequence };
    },
    async describe({ conversation: id }) {
      const isCurrent = await follower.catchUp(SYNC_MS);
      const conversation = (await describe([id])).get(id);
      // The command that opens it may be among those not yet read.
      if (!isCurrent && !conversation?.charter)
        throw new WaggleError('unavailable', 'Dispatch is behind.');
      return { conversation };
    },
    async holds(request) {
      await follower.catchUp(SYNC_MS);
      return committed(() => ({ holds: pageOfHolds(state.holds, directory, request) }));
    },
    async memberships({ principal, after }) {
      await follower.catchUp(SYNC_MS);
      const ids = (await state.conversations.joinedBy(principal)).filter((id) => id > after);
      const response: MembershipsResponse = { conversations: new Map(), next: '' };
      let size = 0;
      for (const [id, conversation] of await describe(ids.slice(0, MEMBERSHIPS_PER_PAGE))) {
        if (size > MEMBERS_PER_PAGE) break;
        size += conversation.members.length + 100;
        if (conversation.members.includes(principal))
          response.conversations.set(id, {
            ...conversation,
            answered: new Map(),
            links: new Map(),
          });
        response.next = id === ids.at(-1) ? '' : id;
      }
      return response;
    },
  });

  const stopReporting = reportBacklog(bus, 'dispatch', partition, follower);

  const stopKeeping = keepHolds(surroundings, partition, state.holds);

  return async () => {
    stopKeeping();
    stopReporting();
    await stopServing();
    await Promise.all([follower.stop(), schedule.stop()]);
  };
}
