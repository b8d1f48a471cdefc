/**
 * Runs dispatch's decisions and delivery's inboxes, with arrays for logs. A decision can be lost in
 * a crash before it commits, and nobody is told of one until it has.
 */
import { Relations } from '@waggle/directory';
import { keyedMessageId, namedConversationId } from '@waggle/model';
import {
  type Claim,
  Conversation,
  DeliveryCheckpoint,
  Entry,
  encode,
  type InboxEvent,
  Message,
  Post,
  type Receipt,
  type Requeue,
  type SpanUpdate,
  Step,
  type Verdict,
} from '@waggle/protocol';
import { Scanner } from '@waggle/scanner';
import { applyEntry as applyToInboxes } from '../../services/delivery/src/inbox/apply-entry.ts';
import { Inboxes } from '../../services/delivery/src/inbox/inboxes.ts';
import type { Transaction, TurnPolicy } from '../../services/delivery/src/journal.ts';
import {
  claimTurns,
  expireLeasesAndBackoffs,
  inheritLeases,
  type LeasedTurn,
  updateTurn,
} from '../../services/delivery/src/turns/turn-lease.ts';
import { applyEntry } from '../../services/dispatch/src/conversations/conversation-state.ts';
import { decide } from '../../services/dispatch/src/decisions/decide.ts';
import { HoldQueue } from '../../services/dispatch/src/holds/hold-queue.ts';
import type { Rules } from '../../services/dispatch/src/pipeline/rules.ts';
import type { CheckedCommand } from '../../services/dispatch/src/read-commands.ts';

/** Everyone has one owner, so nothing is held. */
const RULES: Rules = {
  config: { rates: { agent: 0, sender: 0, global: 0, registration: 0 }, loopGuard: { limit: 0 } },
  directory: {
    byId: () => undefined,
    isRemoved: () => false,
    ownerOf: () => 'user',
    relations: new Relations(),
  },
  scanner: new Scanner({ threshold: 0.5, patterns: [] }),
};

export class Simulation {
  nowMs = 1;
  readonly outbound: Entry[] = [];
  /** The committed receipts by number, as the ledger keeps them. */
  readonly ledger = new Map<number, Receipt>();
  inboxes!: Inboxes;
  private outboundApplied = 0;
  private readonly conversations = new Map<string, Conversation>();
  private readonly seen = new Set<string>();
  private steps: Uint8Array[] = [];
  private checkpointed: Uint8Array = new Uint8Array();
  private uncommitted: { step: Uint8Array; tell(): void }[] = [];
  private receipts: Receipt[] = [];

  /** `onRepeat` is shown each receipt that a replay makes again, beside the first. */
  constructor(
    readonly policy: TurnPolicy,
    private readonly onRepeat: (again: Receipt, first: Receipt) => void,
  ) {
    this.crash();
  }

  static conversation(index: number): string {
    return namedConversationId('user', String(index));
  }

  post(
    conversation: string,
    key: string,
    fields: Partial<Post>,
    message: Partial<Message>,
  ): Verdict {
    const id = keyedMessageId(conversation, fields.sender ?? '', key);
    const post = Post.create({
      charter: { thread: 't', owner: fields.sender },
      keyed: true,
      ...fields,
    });
    const full = Message.create({ id, conversationId: conversation, priority: 2, ...message });
    return this.dispatch({
      kind: 'post',
      conversation,
      ticket: 1,
      atMs: this.nowMs,
      post: { ...post, message: full },
      message: full,
    });
  }

  requeue(requeue: Requeue): void {
    this.dispatch({
      kind: 'requeue',
      conversation: requeue.conversation,
      ticket: 1,
      atMs: this.nowMs,
      requeue,
    });
  }

  applyOutbound(count = Number.POSITIVE_INFINITY): void {
    for (const entry of this.outbound.slice(this.outboundApplied, this.outboundApplied + count)) {
      applyToInboxes(this.inboxes, Entry.decode(encode(Entry, entry)));
      this.outboundApplied++;
    }
  }

  claim(claim: Claim, repeat: boolean, tell: (turns: LeasedTurn[]) => void): void {
    this.transact((transaction) => claimTurns(transaction, [claim], repeat).flat(), tell);
  }

  update(update: SpanUpdate, tell: (applied: boolean) => void): void {
    this.transact((transaction) => updateTurn(transaction, update), tell);
  }

  wait(ms: number): void {
    this.nowMs += ms;
    this.transact((transaction) => expireLeasesAndBackoffs(transaction, 100));
  }

  transact<T>(work: (transaction: Transaction) => T, tell?: (result: T) => void): void {
    const { inboxes, policy, nowMs } = this;
    const events: InboxEvent[] = [];
    const record: Transaction['record'] = ({ agent, conversation }, change) => {
      events.push({ agent, conversation, change, redacted: '' });
      inboxes.apply({ agent, conversation, change, redacted: '' }, nowMs);
    };
    const result = work({ inboxes, policy, nowMs, random: () => 0, record });
    const step = encode(Step, {
      outbound: { sequence: this.outboundApplied, timeMs: 0 },
      atMs: nowMs,
      events,
    });
    this.uncommitted.push({ step, tell: () => tell?.(result) });
  }

  commit(): void {
    this.transact(() => undefined);
    for (const { step, tell } of this.uncommitted.splice(0)) {
      this.steps.push(step);
      tell();
    }
    for (const receipt of this.receipts.splice(0)) {
      const first = this.ledger.get(receipt.number);
      if (first) this.onRepeat(receipt, first);
      this.ledger.set(receipt.number, receipt);
    }
  }

  checkpoint(): void {
    this.commit();
    const outbound = { sequence: this.outboundApplied, timeMs: 0 };
    this.checkpointed = encode(DeliveryCheckpoint, {
      ...DeliveryCheckpoint.create(),
      ...this.inboxes.toState(),
      outbound,
      receiptsSequence: 0,
    });
    this.steps = [];
  }

  /** Loses all that is not committed, and recovers as a new owner does. */
  crash(): void {
    const checkpoint = DeliveryCheckpoint.decode(this.checkpointed);
    this.uncommitted = [];
    this.receipts = [];
    this.outboundApplied = checkpoint.outbound?.sequence ?? 0;
    this.inboxes = new Inboxes(checkpoint, {
      receipt: (receipt) => this.receipts.push(structuredClone(receipt)),
      notice: () => undefined,
      sessionSaved: () => undefined,
      sessionStaged: () => undefined,
      stepEnded: () => undefined,
      answered: () => undefined,
      requestWithdrawn: () => undefined,
      turnEnded: () => undefined,
    });
    for (const { outbound, atMs, events } of this.steps.map((step) => Step.decode(step))) {
      this.applyOutbound((outbound?.sequence ?? 0) - this.outboundApplied);
      for (const event of events) this.inboxes.apply(event, atMs);
    }
    inheritLeases(this.inboxes, this.nowMs);
  }

  private dispatch(command: CheckedCommand): Verdict {
    const conversation = this.conversations.get(command.conversation) ?? Conversation.create();
    this.conversations.set(command.conversation, conversation);
    const { entries, verdict } = decide(command, {
      rules: RULES,
      conversation,
      seen: this.seen,
      holds: new HoldQueue(),
    });
    if (entries.length === 0) return verdict;
    for (const entry of entries) applyEntry(conversation, entry);
    this.outbound.push(...entries);
    if (command.kind === 'post' && !verdict.refusal) this.seen.add(command.message.id);
    return verdict;
  }
}
