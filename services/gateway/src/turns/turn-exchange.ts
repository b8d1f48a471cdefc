import { GroupCommit } from '@waggle/async';
import type { Bus, RpcClient } from '@waggle/bus';
import type { InboundWriter } from '@waggle/inbound';
import { formatTurnId, partitionOf } from '@waggle/model';
import {
  type Claim,
  type DeliveryServiceDefinition,
  type EncodedTurn,
  type Grant,
  Message,
  Readiness,
  type SpanUpdate,
  type Turn,
  TurnAction,
} from '@waggle/protocol';
import { ClaimPacer } from './claim-pacer.ts';

type Item =
  | { update: SpanUpdate; claim?: undefined }
  | { claim: Claim; topUp: (() => number) | undefined; update?: undefined };

/** A leased turn, with its messages still as delivery read them. */
export interface ClaimedTurn extends EncodedTurn {
  /** Delivery has supplied all of its part of the context. */
  readonly contextIsComplete: boolean;
}

export function decodeTurn(turn: ClaimedTurn): Turn {
  const { id, conversationId, attempt, leaseMs, priority, behind } = turn;
  const messages = turn.messages.map((message) => Message.decode(message));
  return { id, conversationId, messages, attempt, leaseMs, priority, behind, context: undefined };
}

export interface Claimed {
  readonly turns: ClaimedTurn[];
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
  private readonly pacer = new ClaimPacer();
  private claims = 0;

  constructor(
    private readonly bus: Bus,
    private readonly delivery: RpcClient<DeliveryServiceDefinition>,
    private readonly inbound: Pick<InboundWriter, 'outboundSequence'>,
  ) {
    this.commits = Array.from(
      { length: bus.partitions },
      (_, partition) =>
        new GroupCommit({
          write: (items) => this.write(partition, items),
          beforeBatch: () => this.pacer.wait(partition),
          maxBatchBytes: 512 * 1024,
          maxQueuedBytes: 32 * 1024 * 1024,
        }),
    );
  }

  /** Resolves, once the update is on disk, to whether it took effect. */
  async update(update: SpanUpdate): Promise<boolean> {
    const partition = partitionOf(update.conversation, this.bus.partitions);
    if (update.action === TurnAction.RENEW) this.pacer.hurry(partition);
    const commits = this.commits[partition];
    return (await commits?.add({ update }, ITEM_BYTES + 3 * update.reason.length)) === true;
  }

  /**
   * `topUp` is called just before the claim is sent, and returns how many more turns to ask for. With
   * `mayWait`, the claim can be delayed while the gateway is saturated.
   */
  async claim(
    partition: number,
    options: Omit<Claim, 'id'>,
    { topUp, mayWait = false }: { topUp?: () => number; mayWait?: boolean } = {},
  ): Promise<Claimed> {
    if (!mayWait) this.pacer.hurry(partition);
    const asked = performance.now();
    const id = this.bus.id + (++this.claims).toString(36);
    const grant = (await this.commits[partition]?.add(
      { claim: { ...options, id }, topUp },
      ITEM_BYTES,
    )) as Grant;
    // The lease may have begun as soon as we asked, so the wait is taken off its duration. The
    // client's own margin covers a short wait.
    const waited = performance.now() - asked;
    const spentMs = waited < 250 ? 0 : Math.ceil(waited);
    const turns: ClaimedTurn[] = [];
    for (const granted of grant.turns) {
      const {
        conversation,
        lease,
        attempt,
        priority,
        messages,
        behind,
        context,
        contextIsComplete,
      } = granted;
      if (!lease) continue;
      turns.push({
        id: formatTurnId({ agent: options.agent, conversation, span: lease }),
        conversationId: conversation,
        messages,
        attempt,
        leaseMs: Math.max(0, lease.termMs - spentMs),
        priority,
        behind,
        context,
        contextIsComplete,
      });
    }
    this.pacer.turns += turns.length;
    return { turns, waitMs: grant.waitMs, readiness: grant.readiness ?? Readiness.create() };
  }

  /** Counts a turn that has ended with a final reply, which does not pass through here. */
  countReply(): void {
    this.pacer.replies++;
  }

  async idle(): Promise<void> {
    await Promise.all(this.commits.map((commits) => commits.idle()));
  }

  private async write(partition: number, items: Item[]): Promise<(boolean | Grant | undefined)[]> {
    const updates: SpanUpdate[] = [];
    const claims: Claim[] = [];
    for (const item of items) {
      if (item.update) updates.push(item.update);
      else {
        item.claim.turns += item.topUp?.() ?? 0;
        claims.push(item.claim);
      }
    }
    const outboundSequence = this.inbound.outboundSequence(partition);
    const { applied, grants } = await this.delivery.exchange(partition, {
      updates,
      claims,
      outboundSequence,
    });
    let nextUpdate = 0;
    let nextClaim = 0;
    return items.map(({ update }) => (update ? applied[nextUpdate++] : grants[nextClaim++]));
  }
}
