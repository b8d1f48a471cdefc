import { type LogFollower, type RpcHandlers, rpcClient } from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import type { CourierServiceDefinition } from '@waggle/protocol';
import { type DeliveryServiceDefinition, DispatchServiceDefinition } from '@waggle/protocol';
import { collect } from '../channels/collect.ts';
import type { Partition } from '../partition.ts';
import { exchangeTurns } from '../turns/turn-exchange.ts';
import { interruptTurn } from '../turns/turn-interrupt.ts';
import { backlogs } from './backlogs.ts';
import { discardDeadLetters, listDeadLetters } from './dead-letters.ts';
import { find } from './find.ts';
import { history } from './history.ts';
import { inUse } from './in-use.ts';
import { preview, scan } from './scan.ts';
import { settle } from './settle.ts';

const CATCH_UP_MS = 1000;
/** After this long, turns go out with incomplete contexts, so that renewals are not kept waiting. */
const CONTEXT_WAIT_MS = 50;

export function handlers(
  partition: Partition,
  outbound: LogFollower,
): RpcHandlers<DeliveryServiceDefinition> {
  const dispatch = rpcClient(partition.bus, DispatchServiceDefinition);

  /**
   * Waits for dispatch and then for the outbound log, so that a read sees the sends acknowledged
   * before it. While dispatch is down, the read sees those already dispatched. Returns false if
   * part of the outbound log is still unread.
   */
  async function catchUp(): Promise<boolean> {
    const synced = await dispatch
      .sync(partition.state.partition, {}, { withinMs: 0, timeoutMs: CATCH_UP_MS })
      .catch(() => undefined);
    return synced
      ? outbound.reach(synced.outboundSequence, CATCH_UP_MS)
      : outbound.catchUp(CATCH_UP_MS);
  }

  function read<Request, Response>(
    answer: (partition: Partition, request: Request) => Response | Promise<Response>,
    /** An empty answer is given only once the whole log has been read. */
    isEmpty: (response: Response) => boolean = () => false,
  ): (request: Request) => Promise<Response> {
    return async (request) => {
      const isCurrent = await catchUp();
      const response = await answer(partition, request);
      if (!isCurrent && isEmpty(response))
        throw new WaggleError('unavailable', 'Delivery is behind.');
      await partition.journal.settled();
      return response;
    };
  }

  return {
    async exchange(request, repeat) {
      const { claims, outboundSequence } = request;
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
      throw new WaggleError('unavailable', 'Delivery is behind.');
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
