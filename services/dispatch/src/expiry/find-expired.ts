/** Decides which conversations may expire. One is kept unless it can be shown to be unused. */
import { type Bus, rpcClient, UndecodableError } from '@waggle/bus';
import type { Directory } from '@waggle/directory';
import {
  type Conversation,
  CoordinatorServiceDefinition,
  DeliveryServiceDefinition,
  Lifespan,
  Role,
} from '@waggle/protocol';
import pLimit from 'p-limit';
import type { DispatchState } from '../dispatch-state.ts';

const CONCURRENT_READS = 16;
const SHORT_RETRY = { withinMs: 2000 };

export interface ExpiryQuery {
  readonly partition: number;
  readonly ids: string[];
  /** A conversation with an entry since this time still has a message. */
  readonly beforeMs: number;
  readonly outboundSequence: number;
}

export interface ExpiryResult {
  /** The conversations that may expire, each with its last ordinal. */
  readonly expired: Map<string, number>;
  /** The members of each of the others, or undefined if its state cannot be read. */
  readonly kept: Map<string, string[] | undefined>;
}

export async function findExpired(
  { bus, directory }: { bus: Bus; directory: Directory },
  { conversations, holds }: DispatchState,
  { partition, ids, beforeMs, outboundSequence }: ExpiryQuery,
): Promise<ExpiryResult> {
  const kept: ExpiryResult['kept'] = new Map();
  const expired: ExpiryResult['expired'] = new Map();
  const idle = new Map<string, Conversation>();
  await pLimit(CONCURRENT_READS).map(ids, async (id) => {
    try {
      const state = await conversations.peek(id);
      if (!state) expired.set(id, 0);
      else if (state.lastAtMs < beforeMs && holds.in(id).length === 0) idle.set(id, state);
      else kept.set(id, state.members);
    } catch (error) {
      if (!(error instanceof UndecodableError)) throw error;
      kept.set(id, undefined);
    }
  });
  if (idle.size === 0) return { expired, kept };

  const idsWhere = (test: (state: Conversation) => unknown): string[] =>
    [...idle].flatMap(([id, state]) => (test(state) ? id : []));
  const jobs = idsWhere(({ charter: header }) => header?.job);
  const [{ withOpenWork, openedByMessage }, unfinished] = await Promise.all([
    rpcClient(bus, DeliveryServiceDefinition).inUse(partition, {
      conversations: [...idle.keys()],
      outboundSequence,
      ofUnknownLifespan: idsWhere(
        (state) => !state.lifespan && mayBeExplicitlyKept(directory, state),
      ),
    }),
    // The bus can run without a coordinator, and then every job counts as unfinished.
    jobs.length === 0
      ? []
      : rpcClient(bus, CoordinatorServiceDefinition)
          .unfinished(partition, { ids: jobs }, SHORT_RETRY)
          .then(
            ({ ids }) => ids,
            () => jobs,
          ),
  ]);
  const inUse = new Set([...withOpenWork, ...unfinished]);
  const implicit = new Set(openedByMessage);
  for (const [id, state] of idle) {
    if (inUse.has(id) || (mayBeExplicitlyKept(directory, state) && !implicit.has(id)))
      kept.set(id, state.members);
    else expired.set(id, state.lastOrdinal);
  }
  return { expired, kept };
}

/** Whether the conversation was, or may have been, created explicitly, and can still be used. */
function mayBeExplicitlyKept(
  directory: Directory,
  { charter: header, members, lifespan }: Conversation,
): boolean {
  if (!header || header.job || lifespan === Lifespan.RETENTION) return false;
  const present = members.filter((member) => !directory.isRemoved(member));
  // A channel joins a conversation only through a message.
  if (!lifespan && present.some((member) => directory.byId(member)?.role === Role.ADAPTER))
    return false;
  return header.owner === '' ? present.length === members.length : present.length > 0;
}
