import {
  type DeliveryCheckpoint,
  type InboxEvent,
  type Receipt,
  Run,
  type SessionPart,
  type SessionWrite,
  Stage,
  type TurnFailed,
} from '@waggle/protocol';
import {
  type InboxChanges,
  type Place,
  type StepEffects,
  SteppedTurns,
} from '../waiting/stepped-turns.ts';
import { Inbox } from './inbox.ts';
import { Mailbox } from './mailbox.ts';
import { ordinalsOf } from './runs.ts';

export interface Effects extends StepEffects {
  receipt(receipt: Receipt): void;
  /** Called when the agent has a new message (`arrived`), or another turn to claim. */
  notice(agent: string, arrived: boolean): void;
  /** `withReply` says that the write came with a final reply that was accepted. */
  sessionSaved(place: Place, write: SessionWrite, withReply: boolean): void;
  sessionStaged(place: Place, part: SessionPart, atMs: number): void;
}

/** What a receipt says besides whose messages it is about. */
export type Outcome = Pick<Receipt, 'stage'> &
  Partial<Pick<Receipt, 'reason' | 'attempt' | 'redacted' | 'caused' | 'wasRead'>>;

export type InboxesState = Pick<DeliveryCheckpoint, 'mailboxes' | 'receiptCount'>;

export class Inboxes {
  readonly byAgent = new Map<string, Inbox>();
  /** The mailboxes with a lease or a retry that will fall due. */
  readonly timed = new Set<Mailbox>();
  readonly turns: SteppedTurns;
  mailboxCount = 0;
  private receiptCount: number;

  constructor(
    state: InboxesState,
    readonly effects: Effects,
  ) {
    this.receiptCount = state.receiptCount;
    const changes: InboxChanges = {
      receipts: (place, runs, stage, atMs, reason) =>
        this.emitReceipts(place, runs, atMs, { stage, reason }),
      settle: ({ agent, conversation }, ordinal, stage, atMs, reason) => {
        const mailbox = this.find(agent, conversation);
        if (!mailbox || !this.settle(mailbox, ordinal, ordinal, atMs, { stage, reason }))
          return false;
        this.reindex(mailbox);
        return true;
      },
      reindex: (mailbox) => this.reindex(mailbox),
    };
    this.turns = new SteppedTurns(changes, effects);
    for (const stored of state.mailboxes) {
      const mailbox = this.addMailbox(Mailbox.restore(stored));
      this.turns.restore(mailbox);
      this.reindex(mailbox);
    }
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

  apply({ agent, conversation, change, redacted }: InboxEvent, atMs: number): void {
    const mailbox = this.find(agent, conversation);
    if (change?.$case === 'sessionSaved')
      this.effects.sessionSaved({ agent, conversation }, change.value, false);
    else if (change?.$case === 'sessionStaged')
      this.effects.sessionStaged({ agent, conversation }, change.value, atMs);
    else if (change?.$case === 'caused') {
      const { first, last, id } = change.value;
      const open = mailbox?.pending.within(first, last) ?? [];
      // A handler may send after its turn has ended. Nothing then bounds the span that it names, so
      // only the first message is marked.
      const runs = open.length > 0 ? open : [Run.create({ first, last: first })];
      this.emitReceipts({ agent, conversation }, runs, atMs, {
        stage: Stage.UNSPECIFIED,
        caused: id,
      });
    } else if (mailbox && change) this.change(mailbox, change, atMs, redacted);
  }

  private change(
    mailbox: Mailbox,
    change: NonNullable<InboxEvent['change']>,
    atMs: number,
    redacted: string,
  ): void {
    const { lease, turn } = mailbox;
    switch (change.$case) {
      case 'leased': {
        const { first, last, claim, termMs, forReading } = change.value;
        mailbox.lease = {
          first,
          last,
          claim,
          termMs,
          forReading,
          deadlineMs: atMs + termMs,
          inherited: false,
        };
        mailbox.retryAtMs = 0;
        // A turn that goes on after a wait is making no new attempt.
        const attempt = turn?.parkedBy ? 0 : mailbox.failuresOf(first) + 1;
        if (turn) Object.assign(turn, { parked: false, parkedBy: '' });
        const runs = mailbox.pending.within(first, last);
        this.emitReceipts(mailbox, runs, atMs, { stage: Stage.IN_PROGRESS, attempt, redacted });
        break;
      }
      case 'acked': {
        const { through, session } = change.value;
        const outcome = { stage: Stage.HANDLED, wasRead: lease?.forReading };
        if (
          lease &&
          this.settle(mailbox, lease.first, through || lease.last, atMs, outcome) &&
          session
        )
          this.effects.sessionSaved(mailbox, session, false);
        mailbox.lease = undefined;
        break;
      }
      case 'stepsBegun':
        this.turns.begin(mailbox, change.value.historyOrdinals, atMs);
        break;
      case 'stepped':
        this.turns.addStep(mailbox, change.value, atMs);
        break;
      case 'waited':
        this.turns.addWait(mailbox, change.value, atMs);
        break;
      case 'parked':
        this.turns.park(mailbox, change.value.recheckMs, atMs);
        break;
      case 'copied':
        if (turn) turn.copiedBeforeMs = change.value.beforeMs;
        break;
      case 'failed':
        this.fail(mailbox, change.value, atMs);
        break;
      case 'released':
        this.release(mailbox, atMs, change.value.reason);
        break;
      case 'settled': {
        const { first, last, stage, reason, wasRead } = change.value;
        this.settle(mailbox, first, last, atMs, { stage, reason, redacted, wasRead });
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
    if (mailbox.turn) mailbox.turn.parked = false;
    mailbox.retryAtMs = 0;
    this.reindex(mailbox);
  }

  // The methods from here on are the changes that those two inputs are made of. Nothing else may call them.

  enqueue(agent: string, conversation: string, run: Run, atMs: number): void {
    const mailbox =
      this.find(agent, conversation) ?? this.addMailbox(new Mailbox(agent, conversation));
    mailbox.pending.append(run);
    if (mailbox.turn) this.turns.offerNextMessage(mailbox, atMs);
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
      this.settle(mailbox, first, last, atMs, {
        stage: unknown ? Stage.UNKNOWN : Stage.DEAD,
        reason,
      });
    this.release(mailbox, atMs, reason);
  }

  /** Ends the lease. Whatever is left of its turn is queued again. */
  release(mailbox: Mailbox, atMs: number, reason: string): void {
    if (!mailbox.lease) return;
    const runs = mailbox.pending.within(mailbox.lease.first, mailbox.lease.last);
    mailbox.lease = undefined;
    this.emitReceipts(mailbox, runs, atMs, { stage: Stage.QUEUED, reason });
  }

  /** Ends the pending messages between two ordinals. Returns whether there were any. */
  settle(mailbox: Mailbox, first: number, last: number, atMs: number, outcome: Outcome): boolean {
    const runs = mailbox.pending.remove(first, last);
    this.emitReceipts(mailbox, runs, atMs, outcome);
    if (this.turns.mailboxes.size > 0) {
      const { stage, reason = '', wasRead, caused } = outcome;
      this.turns.afterSettling(
        mailbox,
        runs,
        { stage, reason, mayYetAnswer: !!(wasRead || caused) },
        atMs,
      );
    }
    for (const ordinal of mailbox.failures?.keys() ?? []) {
      if (ordinal >= first && ordinal <= last) mailbox.failures?.delete(ordinal);
    }
    // A backoff belongs to the messages that failed, and ends with them.
    if (!mailbox.failures?.size && !mailbox.turn?.parked) mailbox.retryAtMs = 0;
    return runs.length > 0;
  }

  removeDeadLetter(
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
    const last = stage === Stage.DEAD && deadLetter.unknown ? Stage.UNKNOWN : stage;
    this.emitReceipts(mailbox, [run], atMs, { stage: last, reason: why });
    return run;
  }

  emitReceipts(
    { agent, conversation }: Place,
    runs: Run[],
    atMs: number,
    { stage, reason = '', attempt = 0, redacted = '', caused = '', wasRead = false }: Outcome,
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
        caused,
        wasRead,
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
  reindex(mailbox: Mailbox): void {
    const inbox = this.byAgent.get(mailbox.agent);
    if (mailbox.isEmpty && inbox?.mailboxes.has(mailbox.conversation)) this.mailboxCount--;
    if (inbox?.reindex(mailbox)) this.effects.notice(mailbox.agent, false);
    if (inbox?.mailboxes.size === 0) this.byAgent.delete(mailbox.agent);
    if (mailbox.lease || mailbox.retryAtMs > 0) this.timed.add(mailbox);
    else this.timed.delete(mailbox);
  }
}
