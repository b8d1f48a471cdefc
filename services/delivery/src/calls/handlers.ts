import { type LogFollower, type RpcHandlers, rpcClient } from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import type { CourierServiceDefinition } from '@waggle/protocol';
import {
  type DeliveryServiceDefinition,
  DispatchServiceDefinition,
  type TurnStoreServiceDefinition,
} from '@waggle/protocol';
import { collect } from '../channels/collect.ts';
import type { Partition } from '../partition.ts';
import { exchangeTurns } from '../turns/turn-exchange.ts';
import { interruptTurn } from '../turns/turn-interrupt.ts';
import { causeOf } from '../turns/turn-writes.ts';
import { findAnswer } from './answer.ts';
import { backlogs } from './backlogs.ts';
import { discardDeadLetters, listDeadLetters } from './dead-letters.ts';
import { find } from './find.ts';
import { history } from './history.ts';
import { inUse } from './in-use.ts';
import { preview, scan } from './scan.ts';
import { settle } from './settle.ts';
import { listWaiting, readSession, readSteps } from './turn-store.ts';
import { withdraw } from './withdraw.ts';

const CATCH_UP_MS = 1000;
/** After this long, turns go out with incomplete contexts, so that renewals are not kept waiting. */
const CONTEXT_WAIT_MS = 50;

/** How a call waits for the partition to be up to date. */
export interface Progress {
  readonly outbound: LogFollower;
  catchUp(): Promise<boolean>;
  /** Waits while checkpoints are behind, which bounds what turns can put in memory. */
  keepUp(): Promise<void>;
}

/**
 * Returns a function that waits for dispatch and then for the outbound log, so that a read sees the
 * sends acknowledged before it. While dispatch is down, the read sees those already dispatched. It
 * returns false if part of the outbound log is still unread.
 */
export function catchUpWith(
  { bus, state }: Partition,
  outbound: LogFollower,
): () => Promise<boolean> {
  const dispatch = rpcClient(bus, DispatchServiceDefinition);
  return async () => {
    const synced = await dispatch
      .sync(state.partition, {}, { withinMs: 0, timeoutMs: CATCH_UP_MS })
      .catch(() => undefined);
    return synced
      ? outbound.reach(synced.outboundSequence, CATCH_UP_MS)
      : outbound.catchUp(CATCH_UP_MS);
  };
}

/** Returns a wrapper that makes a call catch up first, and tell only of what is on disk. */
function reader(partition: Partition, { catchUp }: Progress) {
  return <Request, Response>(
    answer: (partition: Partition, request: Request) => Response | Promise<Response>,
    /** An empty answer is given only once the whole log has been read. */
    isEmpty: (response: Response) => boolean = () => false,
  ): ((request: Request) => Promise<Response>) =>
    async (request) => {
      const isCurrent = await catchUp();
      const response = await answer(partition, request);
      if (!isCurrent && isEmpty(response)) throw behind();
      await partition.journal.settled();
      return response;
    };
}

function behind(): WaggleError {
  return new WaggleError('unavailable', 'Delivery is behind.');
}

export function handlers(
  partition: Partition,
  progress: Progress,
): RpcHandlers<DeliveryServiceDefinition> {
  const { outbound } = progress;
  const read = reader(partition, progress);
  return {
    async exchange(request, repeat) {
      const { claims, writes, outboundSequence } = request;
      if (writes.length > 0) await progress.keepUp();
      if (
        partition.state.position.sequence < outboundSequence &&
        claims.some(({ context }) => context)
      )
        await outbound.reach(outboundSequence, CONTEXT_WAIT_MS);
      return exchangeTurns(partition, request, repeat);
    },
    settle: (request) => settle(partition, request),
    discard: (request) => discardDeadLetters(partition, request),
    traffic: async ({ owner }) => ({ slices: partition.state.traffic.of(owner) }),
    async inUse(request) {
      if (await outbound.reach(request.outboundSequence, CATCH_UP_MS))
        return inUse(partition, request);
      throw behind();
    },
    halt: read(interruptTurn),
    scan: read(scan, ({ messages, next }) => messages.length === 0 && !next),
    preview: read(preview),
    find: read(find, ({ entry }) => !entry),
    history: read(history),
    backlogs: read(backlogs),
    casualties: read(listDeadLetters),
  };
}

export function turnStoreHandlers(
  partition: Partition,
  progress: Progress,
): RpcHandlers<TurnStoreServiceDefinition> {
  const read = reader(partition, progress);
  return {
    async steps(request) {
      const response = await readSteps(partition, request);
      // As for a step's event, this fixes the numbers of results that outbound entries gave.
      await partition.journal.transact(() => undefined, true).committed;
      return response;
    },
    async session(request) {
      if (!(await progress.outbound.reach(request.outboundSequence, CATCH_UP_MS))) throw behind();
      const response = await readSession(partition, request);
      await partition.journal.settled();
      return response;
    },
    causeOf: async (request) => ({ cause: await causeOf(partition, request, request.ordinal) }),
    async answer(request) {
      if (!(await progress.catchUp())) throw behind();
      const response = await findAnswer(partition, request);
      await partition.journal.settled();
      return response;
    },
    withdraw: read(withdraw),
    waiting: read(listWaiting),
  };
}

export function courierHandlers(partition: Partition): RpcHandlers<CourierServiceDefinition> {
  return {
    couriers: async () => ({
      health: new Map(
        Array.from(partition.connections.values(), ({ channel, health }) => [
          channel.handle,
          health,
        ]),
      ),
    }),
    async collect(request) {
      const response = await collect(partition, request);
      await partition.journal.settled();
      return response;
    },
  };
}
