import { GroupCommit } from '@waggle/async';
import type { Bus, RpcClient } from '@waggle/bus';
import type { InboundWriter } from '@waggle/inbound';
import { formatTurnId, partitionOf, type TurnAddress, WaggleError } from '@waggle/model';
import {
  type Claim,
  type DeliveryServiceDefinition,
  type EncodedTurn,
  type Grant,
  Message,
  Readiness,
  type SessionVersion,
  type SpanUpdate,
  type Turn,
  TurnAction,
  type TurnWrite,
  type TurnWriteResult,
} from '@waggle/protocol';
import { upgradeInProgress } from '../cluster/format-check.ts';
import { ClaimPacer } from './claim-pacer.ts';

type Item =
  | { update: SpanUpdate; write?: undefined }
  | { write: TurnWrite; update?: undefined }
  | { claim: Claim; topUp: (() => number) | undefined; update?: undefined; write?: undefined };
type Result = boolean | Grant | TurnWriteResult | undefined;

/** A leased turn, with its messages still as delivery read them. */
export interface ClaimedTurn extends EncodedTurn {
  /** Delivery has supplied all of its part of the context. */
  readonly contextIsComplete: boolean;
  /** The version of the stored session, if the claim asked for it. */
  readonly session: SessionVersion | undefined;
}

export function decodeTurn(turn: ClaimedTurn): Turn {
  const { id, conversationId, attempt, leaseMs, priority, behind, hasSteps } = turn;
  const messages = turn.messages.map((message) => Message.decode(message));
  return {
    id,
    conversationId,
    messages,
    attempt,
    leaseMs,
    priority,
    behind,
    hasSteps,
    context: undefined,
  };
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
 * Sends every agent's claims, updates and writes to delivery, one batch at a time for each partition.
 * Delivery's turn-exchange.ts is the other end, and stores each lease before it answers.
 */
export class TurnExchange {
  private readonly commits: GroupCommit<Item, Result>[];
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
          write: (items) => this.exchange(partition, items),
          beforeBatch: () => this.pacer.wait(partition),
          maxBatchBytes: 512 * 1024,
          maxQueuedBytes: 32 * 1024 * 1024,
        }),
    );
  }

  /** Resolves, once the update is on disk, to whether it took effect. */
  async update(update: SpanUpdate): Promise<boolean> {
    const partition = partitionOf(update.conversation, this.bus.partitions);
    if (update.action >= TurnAction.RENEW) this.pacer.hurry(partition);
    const bytes = ITEM_BYTES + 3 * update.reason.length + (update.session?.data.length ?? 0);
    return (await this.commits[partition]?.add({ update }, bytes)) === true;
  }

  /** Stores something for a turn that has not ended. It resolves once that is on disk, and throws a refusal. */
  async write(
    turn: TurnAddress,
    action: NonNullable<TurnWrite['action']>,
    rest: Partial<TurnWrite> = {},
  ): Promise<TurnWriteResult> {
    const partition = partitionOf(turn.conversation, this.bus.partitions);
    const write = { ...turn, action, more: false, historyOrdinals: [], base: undefined, ...rest };
    this.pacer.hurry(partition);
    const result = (await this.commits[partition]?.add({ write }, bytesOf(write))) as
      | TurnWriteResult
      | undefined;
    if (!result) throw upgradeInProgress();
    if (result.failure) throw WaggleError.fromFailure(result.failure);
    return result;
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
        hasSteps,
        session,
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
        hasSteps,
        session,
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

  private async exchange(partition: number, items: Item[]): Promise<Result[]> {
    const writes: TurnWrite[] = [];
    const updates: SpanUpdate[] = [];
    const claims: Claim[] = [];
    for (const item of items) {
      if (item.update) updates.push(item.update);
      else if (item.write) writes.push(item.write);
      else {
        item.claim.turns += item.topUp?.() ?? 0;
        claims.push(item.claim);
      }
    }
    const outboundSequence = this.inbound.outboundSequence(partition);
    const { written, applied, grants } = await this.delivery.exchange(partition, {
      writes,
      updates,
      claims,
      outboundSequence,
    });
    let [nextWrite, nextUpdate, nextClaim] = [0, 0, 0];
    return items.map(({ update, write }) =>
      update ? applied[nextUpdate++] : write ? written[nextWrite++] : grants[nextClaim++],
    );
  }
}

/** A write's weight in a batch. Its names, its history and a failure's text are allowed 2 kB. */
function bytesOf({ action }: TurnWrite): number {
  if (action?.$case === 'step') return 2048 + action.value.value.length;
  return (
    2048 +
    (action?.$case === 'session' || action?.$case === 'sessionPart' ? action.value.data.length : 0)
  );
}
