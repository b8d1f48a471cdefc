import { GroupCommit } from '@waggle/async';
import type { Bus, RpcClient } from '@waggle/bus';
import { formatTurnId, partitionOf } from '@waggle/model';
import {
  type Claim,
  type DeliveryServiceDefinition,
  type Grant,
  Message,
  Readiness,
  type SpanUpdate,
  type Turn,
} from '@waggle/protocol';

type Item = { update: SpanUpdate; claim?: undefined } | { claim: Claim; update?: undefined };

export interface Claimed {
  readonly turns: Turn[];
  readonly bytes: number;
  /** What is left in that partition. */
  readonly readiness: Readiness;
  /** Ask again after this long, if it is not 0. */
  readonly waitMs: number;
}

/** An item's weight in a batch, which allows for the event that delivery stores for it. */
const ITEM_BYTES = 300;

/**
 * Sends every agent's claims and updates to delivery, one batch at a time for each partition.
 * Delivery's turn-exchange.ts is the other end, and stores each lease before it answers.
 */
export class TurnExchange {
  private readonly commits: GroupCommit<Item, boolean | Grant | undefined>[];
  private claims = 0;

  constructor(
    private readonly bus: Bus,
    private readonly delivery: RpcClient<DeliveryServiceDefinition>,
  ) {
    this.commits = Array.from(
      { length: bus.partitions },
      (_, partition) =>
        new GroupCommit({
          write: (items) => this.write(partition, items),
          maxBatchBytes: 512 * 1024,
          maxQueuedBytes: 32 * 1024 * 1024,
        }),
    );
  }

  /** Resolves, once the update is on disk, to whether it took effect. */
  async update(update: SpanUpdate): Promise<boolean> {
    const commits = this.commits[partitionOf(update.conversation, this.bus.partitions)];
    return (await commits?.add({ update }, ITEM_BYTES + 3 * update.reason.length)) === true;
  }

  async claim(partition: number, options: Omit<Claim, 'id'>): Promise<Claimed> {
    const asked = performance.now();
    const id = this.bus.id + (++this.claims).toString(36);
    const grant = (await this.commits[partition]?.add(
      { claim: { ...options, id } },
      ITEM_BYTES,
    )) as Grant;
    let bytes = 0;
    // The lease may have begun as soon as we asked, so the wait is taken off its duration. The
    // client's own margin covers a short wait.
    const waited = performance.now() - asked;
    const spentMs = waited < 250 ? 0 : Math.ceil(waited);
    const turns: Turn[] = [];
    for (const { conversation, lease, attempt, priority, messages, behind } of grant.turns) {
      if (!lease) continue;
      for (const { length } of messages) bytes += length;
      turns.push({
        id: formatTurnId({ agent: options.agent, conversation, span: lease }),
        conversationId: conversation,
        messages: messages.map((message) => Message.decode(message)),
        attempt,
        leaseMs: Math.max(0, lease.termMs - spentMs),
        priority,
        behind,
      });
    }
    return { turns, bytes, waitMs: grant.waitMs, readiness: grant.readiness ?? Readiness.create() };
  }

  async idle(): Promise<void> {
    await Promise.all(this.commits.map((commits) => commits.idle()));
  }

  private async write(partition: number, items: Item[]): Promise<(boolean | Grant | undefined)[]> {
    const updates: SpanUpdate[] = [];
    const claims: Claim[] = [];
    for (const item of items) {
      if (item.update) updates.push(item.update);
      else claims.push(item.claim);
    }
    const { applied, grants } = await this.delivery.exchange(partition, { updates, claims });
    let nextUpdate = 0;
    let nextClaim = 0;
    return items.map(({ update }) => (update ? applied[nextUpdate++] : grants[nextClaim++]));
  }
}
