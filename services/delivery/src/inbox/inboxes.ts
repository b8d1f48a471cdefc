/**
 * The inbox state machine for one partition. It does no I/O and reads no clock. It changes in place
 * for speed, and only through two inputs: outbound entries (`applyEntry`) and delivery's own stored
 * decisions (`apply`). The same inputs in the same order give the same state and the same receipts.
 *
 * For one recipient, a message moves like this:
 *
 *   queued ⇄ in progress → handled        queued → handled (read), expired
 *            in progress → dead, unknown  either → queued (retried), handled (a late final reply)
 *   held → queued (released), rejected (dismissed), expired
 */
import type { Revoked } from '@waggle/protocol';
import {
  type DeliveryCheckpoint,
  type Entry,
  type InboxEvent,
  type Posted,
  type Receipt,
  type Requeue,
  type Ruling,
  Run,
  Stage,
  type TurnFailed,
} from '@waggle/protocol';
import { Inbox } from './inbox.ts';
import { Mailbox } from './mailbox.ts';
import { ordinalsOf, weightOf } from './runs.ts';

export interface Effects {
  receipt(receipt: Receipt): void;
  /** Called when the agent has a new message (`arrived`), or another turn to claim. */
  notice(agent: string, arrived: boolean): void;
}

export type InboxesState = Pick<DeliveryCheckpoint, 'mailboxes' | 'receiptCount'>;

export class Inboxes {
  readonly byAgent = new Map<string, Inbox>();
  /** The mailboxes with a lease or a retry that will fall due. */
  readonly timed = new Set<Mailbox>();
  mailboxCount = 0;
  private receiptCount: number;

  constructor(
    state: InboxesState,
    private readonly effects: Effects,
  ) {
    this.receiptCount = state.receiptCount;
    for (const stored of state.mailboxes) this.reindex(this.addMailbox(Mailbox.restore(stored)));
  }

  /** Returns a view of the live state and not a copy, so the caller must encode it at once. */
  toState(): InboxesState {
    const mailboxes = Array.from(this.all(), (mailbox) => mailbox.toState());
    return { mailboxes, receiptCount: this.receiptCount };
  }

  find(agent: string, conversation: string): Mailbox | undefined {
    return this.byAgent.get(agent)?.mailboxes.get(conversation);
  }

  *all(): Generator<Mailbox> {
    for (const inbox of this.byAgent.values()) yield* inbox.mailboxes.values();
  }

  applyEntry(entry: Entry): void {
    if (entry.content?.$case === 'requeued') this.applyRequeue(entry, entry.content.value);
    else if (entry.content?.$case === 'ruled') this.applyRuling(entry, entry.content.value);
    else if (entry.content?.$case === 'revoked') this.applyRevocation(entry, entry.content.value);
    else if (entry.content) {
      this.applyFinalReply(entry, entry.content.value);
      this.applyPost(entry, entry.content.value);
    }
  }

  apply({ agent, conversation, change, redacted }: InboxEvent, atMs: number): void {
    const mailbox = this.find(agent, conversation);
    if (!mailbox || !change) return;
    const { lease } = mailbox;
    switch (change.$case) {
      case 'leased': {
        const { first, last, claim, termMs } = change.value;
        mailbox.lease = { first, last, claim, termMs, deadlineMs: atMs + termMs, inherited: false };
        mailbox.retryAtMs = 0;
        const runs = mailbox.pending.within(first, last);
        this.emitReceipts(
          mailbox,
          runs,
          Stage.IN_PROGRESS,
          atMs,
          '',
          mailbox.failuresOf(first) + 1,
          redacted,
        );
        break;
      }
      case 'acked':
        if (lease) this.settle(mailbox, lease.first, lease.last, Stage.HANDLED, atMs, '');
        mailbox.lease = undefined;
        break;
      case 'failed':
        this.fail(mailbox, change.value, atMs);
        break;
      case 'released':
        this.release(mailbox, atMs, change.value.reason);
        break;
      case 'settled': {
        const { first, last, stage, reason } = change.value;
        this.settle(mailbox, first, last, stage, atMs, reason, redacted);
        break;
      }
      case 'discarded':
        this.removeDeadLetter(mailbox, change.value.ordinal, Stage.DEAD, atMs, change.value.reason);
        break;
    }
    this.reindex(mailbox);
  }

  /** Ends a backoff. This needs no record: the lease that follows implies it. */
  endBackoff(mailbox: Mailbox): void {
    mailbox.retryAtMs = 0;
    this.reindex(mailbox);
  }

  private applyPost(
    { conversation, ordinal, atMs }: Entry,
    { routing, priority, message }: Posted,
  ): void {
    const weight = weightOf(message.length);
    for (const { principal, verdict } of routing?.recipients ?? []) {
      if (verdict !== Stage.QUEUED) continue;
      const run = {
        first: ordinal,
        last: ordinal,
        priority,
        weight,
        fromMs: atMs,
        untilMs: atMs,
        origin: 0,
      };
      this.enqueue(principal, conversation, run);
    }
  }

  /** Applies the end of a hold. A released message joins the mailbox under this entry's ordinal. */
  private applyRuling(
    { conversation, ordinal, atMs }: Entry,
    { hold, stage, reason }: Ruling,
  ): void {
    if (!hold) return;
    const { recipient: agent, priority, size, ordinal: origin } = hold;
    const run = {
      first: ordinal,
      last: ordinal,
      priority,
      weight: weightOf(size),
      fromMs: atMs,
      untilMs: atMs,
      origin,
    };
    this.emitReceipts({ agent, conversation }, [{ ...run }], stage, atMs, reason);
    if (stage === Stage.QUEUED) this.enqueue(agent, conversation, run);
  }

  /** Withdraws a saga's step. Its lease ends too, or a step that hangs would block its own undo. */
  private applyRevocation(
    { conversation, atMs }: Entry,
    { agent, ordinal, reason }: Revoked,
  ): void {
    const mailbox = this.find(agent, conversation);
    if (!mailbox) return;
    this.settle(mailbox, ordinal, ordinal, Stage.EXPIRED, atMs, reason);
    this.removeDeadLetter(mailbox, ordinal, Stage.DEAD, atMs, reason);
    const { lease } = mailbox;
    if (lease && lease.first <= ordinal && ordinal <= lease.last)
      this.release(mailbox, atMs, reason);
    this.reindex(mailbox);
  }

  private enqueue(agent: string, conversation: string, run: Run): void {
    const mailbox =
      this.find(agent, conversation) ?? this.addMailbox(new Mailbox(agent, conversation));
    mailbox.pending.append(run);
    this.reindex(mailbox);
    this.effects.notice(agent, true);
  }

  /** A final reply is also the acknowledgement, even from a replica that has lost its lease. */
  private applyFinalReply(
    { conversation, atMs }: Entry,
    { routing, answers, superseded }: Posted,
  ): void {
    const mailbox = answers && routing && this.find(routing.sender, conversation);
    if (!mailbox) return;
    if (!superseded) {
      const reason = routing.refusal
        ? `Its final reply, ${routing.id}, was rejected.`
        : `Answered by ${routing.id}.`;
      this.settle(mailbox, answers.first, answers.last, Stage.HANDLED, atMs, reason);
      for (const ordinal of mailbox.deadWithin(answers.first, answers.last)) {
        this.removeDeadLetter(mailbox, ordinal, Stage.HANDLED, atMs, reason);
      }
    }
    // Only the reply's own lease ends. Another replica's stays, because it is still at work.
    if (mailbox.leaseFor(answers)) this.release(mailbox, atMs, 'Its final reply came too late.');
    this.reindex(mailbox);
  }

  private applyRequeue(
    { ordinal, atMs }: Entry,
    { agent, conversation, dead, origin }: Requeue,
  ): void {
    const mailbox = this.find(agent, conversation);
    const run =
      mailbox &&
      this.removeDeadLetter(mailbox, dead, Stage.QUEUED, atMs, 'Retried as a dead letter.');
    if (!run) return;
    mailbox.pending.append({
      ...run,
      first: ordinal,
      last: ordinal,
      fromMs: atMs,
      untilMs: atMs,
      origin,
    });
    this.reindex(mailbox);
    this.effects.notice(agent, true);
  }

  private fail(
    mailbox: Mailbox,
    { reason, fatal, retryAtMs, unknown }: TurnFailed,
    atMs: number,
  ): void {
    if (!mailbox.lease) return;
    const { first, last } = mailbox.lease;
    const runs = mailbox.pending.within(first, last);
    if (runs.length > 0) mailbox.retryAtMs = retryAtMs;
    for (const run of runs) {
      for (const ordinal of ordinalsOf([run])) {
        const attempts = mailbox.failuresOf(ordinal) + 1;
        if (fatal) {
          const deadLetter = {
            run: { ...run, first: ordinal, last: ordinal },
            reason,
            attempts,
            atMs,
            unknown,
          };
          mailbox.dead = (mailbox.dead ?? new Map()).set(ordinal, deadLetter);
        } else {
          mailbox.failures = (mailbox.failures ?? new Map()).set(ordinal, attempts);
        }
      }
    }
    if (fatal)
      this.settle(mailbox, first, last, unknown ? Stage.UNKNOWN : Stage.DEAD, atMs, reason);
    this.release(mailbox, atMs, reason);
  }

  /** Ends the lease. Whatever is left of its turn is queued again. */
  private release(mailbox: Mailbox, atMs: number, reason: string): void {
    if (!mailbox.lease) return;
    const runs = mailbox.pending.within(mailbox.lease.first, mailbox.lease.last);
    mailbox.lease = undefined;
    this.emitReceipts(mailbox, runs, Stage.QUEUED, atMs, reason);
  }

  private settle(
    mailbox: Mailbox,
    first: number,
    last: number,
    stage: Stage,
    atMs: number,
    reason: string,
    redacted = '',
  ): void {
    this.emitReceipts(
      mailbox,
      mailbox.pending.remove(first, last),
      stage,
      atMs,
      reason,
      0,
      redacted,
    );
    for (const ordinal of mailbox.failures?.keys() ?? []) {
      if (ordinal >= first && ordinal <= last) mailbox.failures?.delete(ordinal);
    }
    // A backoff belongs to the messages that failed, and ends with them.
    if (!mailbox.failures?.size) mailbox.retryAtMs = 0;
  }

  private removeDeadLetter(
    mailbox: Mailbox,
    ordinal: number,
    stage: Stage,
    atMs: number,
    reason: string,
  ): Run | undefined {
    const deadLetter = mailbox.dead?.get(ordinal);
    if (!deadLetter) return undefined;
    mailbox.dead?.delete(ordinal);
    const run = deadLetter.run ?? Run.create();
    const why = stage === Stage.DEAD ? `${deadLetter.reason} (${reason})` : reason;
    this.emitReceipts(
      mailbox,
      [run],
      stage === Stage.DEAD && deadLetter.unknown ? Stage.UNKNOWN : stage,
      atMs,
      why,
    );
    return run;
  }

  private emitReceipts(
    { agent, conversation }: Pick<Mailbox, 'agent' | 'conversation'>,
    runs: Run[],
    stage: Stage,
    atMs: number,
    reason: string,
    attempt = 0,
    redacted = '',
  ): void {
    for (const run of runs) {
      const number = ++this.receiptCount;
      this.effects.receipt({
        number,
        agent,
        conversation,
        run,
        stage,
        atMs,
        reason,
        attempt,
        redacted,
      });
    }
  }

  private addMailbox(mailbox: Mailbox): Mailbox {
    const inbox = this.byAgent.get(mailbox.agent) ?? new Inbox();
    this.byAgent.set(mailbox.agent, inbox);
    inbox.mailboxes.set(mailbox.conversation, mailbox);
    this.mailboxCount++;
    return mailbox;
  }

  /** Brings the indexes up to date after a change. */
  private reindex(mailbox: Mailbox): void {
    const inbox = this.byAgent.get(mailbox.agent);
    if (inbox?.reindex(mailbox)) this.effects.notice(mailbox.agent, false);
    if (inbox?.mailboxes.size === 0) this.byAgent.delete(mailbox.agent);
    if (mailbox.isEmpty) this.mailboxCount--;
    if (mailbox.lease || mailbox.retryAtMs > 0) this.timed.add(mailbox);
    else this.timed.delete(mailbox);
  }
}
