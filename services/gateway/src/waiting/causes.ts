import type { Bus, RpcClient } from '@waggle/bus';
import { partitionOf, type TurnAddress } from '@waggle/model';
import type { Cause, TurnStoreServiceDefinition } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';

const MAX_TURNS = 10_000;
/** A send does not otherwise need delivery, so it waits little for it, and goes on without a cause. */
const LOOKUP = { withinMs: 0, timeoutMs: 1000 };

/** After a failure it is not asked for this long, so that sends do not queue up behind its timeouts. */
const PAUSE_MS = 3000;

/** Finds where a turn is in its request's tree. Only delivery is believed, so no client can understate a depth. */
export class Causes {
  private readonly byTurn = new LRUCache<string, Cause>({
    maxSize: MAX_TURNS,
    sizeCalculation: () => 1,
  });

  private readonly pausedUntilMs = new Map<number, number>();

  constructor(
    private readonly bus: Bus,
    private readonly turnStore: RpcClient<TurnStoreServiceDefinition>,
  ) {}

  async of({
    agent,
    conversation,
    span: { first: ordinal },
  }: TurnAddress): Promise<Cause | undefined> {
    const key = `${agent} ${conversation} ${ordinal}`;
    const known = this.byTurn.get(key);
    if (known) return known;
    const partition = partitionOf(conversation, this.bus.partitions);
    if (performance.now() < (this.pausedUntilMs.get(partition) ?? 0)) return undefined;
    const found = await this.turnStore
      .causeOf(partition, { agent, conversation, ordinal }, LOOKUP)
      .catch(() => undefined);
    if (!found) this.pausedUntilMs.set(partition, performance.now() + PAUSE_MS);
    if (found?.cause?.id) this.byTurn.set(key, found.cause);
    return found?.cause;
  }
}

/** The cause of a message that a turn sends into a conversation, given the turn's own. */
export function causeIn(conversation: string, turn: Cause | undefined): Cause | undefined {
  if (!turn?.id) return undefined;
  return { ...turn, depth: turn.depth + (turn.id.startsWith(conversation) ? 0 : 1) };
}
