/**
 * The part of the inbox state machine that keeps turns' steps and ends their waits. Like the rest it
 * does no I/O and reads no clock.
 *
 * A question's conversation is in the partition of the turn that asked it. So whatever becomes of the
 * question, or of its answer, passes through here, and ends the wait in the same change of state. No
 * message between partitions can be lost, and a replay ends the same waits in the same order. For an
 * approval on a channel, dispatch brings the decision or the failure into that conversation.
 *
 *   leased ⇄ parked → ready (a wait has ended) → leased        any → ended (its messages are settled)
 */

import {
  checkTurnSize,
  conversationOf,
  decisionText,
  handleOf,
  isQuestion,
  WAIT_FAILURES,
  WaggleError,
} from '@waggle/model';
import {
  type ApprovalFailed,
  AskRole,
  type ChannelApproval,
  type Failure,
  type OpenWait,
  Run,
  Stage,
  StepKind,
  StoredStep,
} from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import { SteppedTurn } from './stepped-turn.ts';
import { type Waiter, WaitIndex } from './wait-index.ts';

export type Place = Pick<Mailbox, 'agent' | 'conversation'>;

/** What the turns need of the inboxes that they are part of. */
export interface InboxChanges {
  receipts(place: Place, runs: Run[], stage: Stage, atMs: number, reason: string): void;
  /** Ends one message of a mailbox, if it is still there. Returns whether it was. */
  settle(place: Place, ordinal: number, stage: Stage, atMs: number, reason: string): boolean;
  reindex(mailbox: Mailbox): void;
}

/** What the turns tell the rest of the partition. */
export interface StepEffects {
  /** `wait` is given if the step was one. */
  stepEnded(mailbox: Mailbox, step: StoredStep, wait: OpenWait | undefined): void;
  /** An answer has come that no turn waits for. Someone outside a turn may. */
  answered(asker: Place, ordinal: number): void;
  turnEnded(mailbox: Mailbox, turn: SteppedTurn): void;
  /** An approval on a channel has ended undecided, so its request there is to be withdrawn. */
  requestWithdrawn(requestId: string, reason: string): void;
}

/** A message with a part in a question, as it reaches one recipient or is refused. */
export interface Arrival extends Place {
  readonly role: AskRole;
  readonly run: Run;
  readonly size: number;
  /** Queued, held, rejected or expired. */
  readonly stage: Stage;
  readonly reason: string;
  readonly author: string;
  /** For a question, a turn asked it. For an answer, no other can follow if this one is refused. */
  readonly isBinding: boolean;
  readonly channelApproval?: ChannelApproval | undefined;
}

const NOT_AWAITED = 'Its sender no longer waits for it.';

export class SteppedTurns {
  /** The mailboxes whose turns have steps. */
  readonly mailboxes = new Set<Mailbox>();
  readonly waits = new WaitIndex();

  constructor(
    private readonly inboxes: InboxChanges,
    private readonly effects: StepEffects,
  ) {}

  /** Indexes a mailbox that was restored from a checkpoint. */
  restore(mailbox: Mailbox): void {
    if (!mailbox.turn) return;
    this.mailboxes.add(mailbox);
    for (const wait of mailbox.turn.waits) this.waits.add({ mailbox, wait });
  }

  begin(mailbox: Mailbox, historyOrdinals: number[], atMs: number): void {
    const { lease } = mailbox;
    if (!lease || mailbox.turn) return;
    mailbox.turn = new SteppedTurn(lease.first, lease.last, historyOrdinals.slice());
    mailbox.turn.activeMs = atMs;
    this.mailboxes.add(mailbox);
  }

  /** Adds a record to the turn's log. One with a `number` is a result, and ends the wait of its name. */
  addStep(mailbox: Mailbox, step: StoredStep, atMs: number): void {
    const { turn } = mailbox;
    if (!turn) return;
    turn.log.append(step);
    if (!step.number) return;
    turn.resultBytes += step.offset + step.value.length;
    turn.activeMs = atMs;
    turn.names.push(step.name);
    const wait = turn.waitNamed(step.name);
    this.effects.stepEnded(mailbox, step, wait);
    if (!wait) return;
    turn.waits = turn.waits.filter((other) => other !== wait);
    if (turn.parked) mailbox.retryAtMs = 0;
    turn.parked = false;
    this.close(wait, atMs);
  }

  addWait(mailbox: Mailbox, wait: OpenWait, atMs: number): void {
    const { turn } = mailbox;
    if (!turn) return;
    // The event is encoded after it is applied, and must not show later changes.
    const own = { ...wait };
    const replaced = turn.waitNamed(own.name);
    if (replaced) this.waits.remove(replaced);
    turn.waits = turn.waits.filter((other) => other !== replaced).concat(own);
    this.waits.add({ mailbox, wait: own });
    if (own.kind === StepKind.NEXT_MESSAGE) this.offerNextMessage(mailbox, atMs);
  }

  /** With `recheckMs`, the mailbox also waits as for a backoff, whose end makes the turn ready. */
  park(mailbox: Mailbox, recheckMs: number, atMs: number): void {
    const { turn, lease } = mailbox;
    if (!turn || !lease) return;
    turn.parked = true;
    turn.parkedBy = lease.claim;
    mailbox.retryAtMs = recheckMs;
    if (recheckMs) turn.recheckedResults = turn.names.length;
    mailbox.lease = undefined;
    const runs = mailbox.pending.within(turn.first, turn.takenThrough);
    this.inboxes.receipts(mailbox, runs, Stage.WAITING, atMs, describeWaits(turn.waits));
  }

  /** Gives the first message behind the turn to its oldest wait for one. */
  offerNextMessage(mailbox: Mailbox, atMs: number): void {
    const { turn, conversation, pending } = mailbox;
    const wait = turn?.waits.find(({ kind }) => kind === StepKind.NEXT_MESSAGE);
    const ordinal = turn && pending.after(turn.takenThrough)?.ordinal;
    if (!turn || !wait || !ordinal) return;
    turn.takenThrough = ordinal;
    for (const run of pending.within(ordinal, ordinal)) turn.refersTo(run);
    const reason = 'It was given to the turn that waited for it.';
    this.inboxes.receipts(
      mailbox,
      pending.within(ordinal, ordinal),
      Stage.IN_PROGRESS,
      atMs,
      reason,
    );
    this.end({ mailbox, wait }, { message: { conversation, ordinal } }, atMs);
  }

  /** Applies a question or a response to one. Returns true if it must not join its recipient's inbox. */
  intercept(arrival: Arrival, atMs: number): boolean {
    const waiter = this.waits.forQuestionIn(arrival.conversation);
    if (isQuestion(arrival.role)) return this.interceptQuestion(arrival, waiter, atMs);
    const { role, stage, run } = arrival;
    if (role === AskRole.COMMENT) {
      if (stage === Stage.QUEUED)
        this.inboxes.receipts(
          arrival,
          [run],
          Stage.HANDLED,
          atMs,
          'It is kept in its thread, and starts no turn.',
        );
    } else if (stage === Stage.QUEUED) this.deliverAnswer(arrival, waiter, atMs);
    else if (waiter && stage === Stage.HELD) this.change(waiter, { answerIsHeld: true });
    else if (waiter && arrival.isBinding)
      this.fail(waiter, WAIT_FAILURES.answerRejected(arrival.author, arrival.reason), atMs);
    return true;
  }

  /** Fails the wait for an approval whose request could not be sent through its channel. */
  failApproval(conversation: string, { stage, reason }: ApprovalFailed, atMs: number): void {
    const waiter = this.waits.forQuestionIn(conversation);
    if (!waiter?.wait.requestId) return;
    this.endApproval(waiter.wait, stage === Stage.REJECTED ? stage : Stage.EXPIRED, atMs, reason);
    this.fail(waiter, WAIT_FAILURES.questionEnded(waiter.wait.identity, stage, reason), atMs);
  }

  /**
   * Follows up messages that have left a mailbox: they may be a question that someone waits for, or
   * the one that started the mailbox's own turn. `mayYetAnswer` says that they were only read, or were answered.
   */
  afterSettling(
    mailbox: Mailbox,
    runs: Run[],
    { stage, reason, mayYetAnswer }: { stage: Stage; reason: string; mayYetAnswer: boolean },
    atMs: number,
  ): void {
    const waiter = this.waits.forQuestionIn(mailbox.conversation);
    if (waiter?.wait.recipient === mailbox.agent) {
      const { ordinal, kind, toPerson } = waiter.wait;
      const isQuestion = runs.some(({ first, last }) => first <= ordinal && ordinal <= last);
      if (isQuestion && stage !== Stage.HANDLED)
        this.fail(
          waiter,
          WAIT_FAILURES.questionEnded(handleOf(mailbox.agent), stage, reason),
          atMs,
        );
      else if (isQuestion && kind === StepKind.ASK && !toPerson && !mayYetAnswer)
        this.change(waiter, { unanswered: true });
    }
    const { turn, pending } = mailbox;
    if (!turn || pending.within(turn.first, turn.first).length > 0) return;
    mailbox.turn = undefined;
    this.mailboxes.delete(mailbox);
    for (const wait of turn.waits) this.close(wait, atMs);
    const untouched = pending.within(mailbox.lease ? turn.last + 1 : turn.first, turn.takenThrough);
    if (!mailbox.lease || turn.takenThrough > turn.last)
      this.inboxes.receipts(
        mailbox,
        untouched,
        Stage.QUEUED,
        atMs,
        'The turn that took it ended without it.',
      );
    this.effects.turnEnded(mailbox, turn);
  }

  private interceptQuestion(arrival: Arrival, waiter: Waiter | undefined, atMs: number): boolean {
    const { agent, stage, run, reason, isBinding, channelApproval } = arrival;
    if (!waiter) {
      if (!isBinding || stage !== Stage.QUEUED) return false;
      this.inboxes.receipts(arrival, [run], Stage.EXPIRED, atMs, NOT_AWAITED);
      if (channelApproval) this.effects.requestWithdrawn(channelApproval.requestId, NOT_AWAITED);
      return true;
    }
    Object.assign(waiter.wait, {
      ordinal: run.first,
      origin: run.origin,
      isHeld: stage === Stage.HELD,
    });
    if (stage === Stage.REJECTED || stage === Stage.EXPIRED)
      this.fail(waiter, WAIT_FAILURES.questionEnded(handleOf(agent), stage, reason), atMs);
    if (!channelApproval) return false;
    // The channel sends the request, so the approval itself joins no inbox.
    waiter.wait.identity = channelApproval.identity;
    waiter.wait.requestId = channelApproval.requestId;
    return true;
  }

  private deliverAnswer(arrival: Arrival, found: Waiter | undefined, atMs: number): void {
    const { conversation, role, run, size, author } = arrival;
    const ordinal = run.origin || run.first;
    const waiter = found && atMs <= found.wait.deadlineMs ? found : undefined;
    const turn = waiter?.mailbox.turn;
    const isDecision = role !== AskRole.ANSWER;
    if (!waiter || !turn) {
      const [stage, reason] = isDecision
        ? [Stage.EXPIRED, 'It came after its approval had ended.']
        : [Stage.HANDLED, 'It is kept in its thread, and starts no turn.'];
      this.inboxes.receipts(arrival, [run], stage, atMs, reason);
      if (!isDecision) this.effects.answered(arrival, ordinal);
      return;
    }
    this.inboxes.receipts(
      arrival,
      [run],
      Stage.HANDLED,
      atMs,
      'It was given to the turn that waited for it.',
    );
    const { wait } = waiter;
    const approved = role === AskRole.APPROVED;
    if (isDecision)
      this.endApproval(wait, Stage.HANDLED, atMs, decisionText({ approved, by: author }));
    try {
      if (!isDecision) checkTurnSize(wait.name, 0, turn.resultBytes + size);
    } catch (error) {
      this.fail(waiter, WaggleError.from(error).toFailure(), atMs);
      return;
    }
    turn.resultBytes += size;
    turn.refersTo(run);
    this.end(waiter, { message: { conversation, ordinal }, approved }, atMs);
  }

  private fail(waiter: Waiter, failure: Failure, atMs: number): void {
    // The approval has already reached its last stage.
    waiter.wait.ordinal = 0;
    this.end(waiter, { failure }, atMs);
  }

  private end({ mailbox, wait }: Waiter, outcome: Partial<StoredStep>, atMs: number): void {
    this.addStep(mailbox, resultOf({ mailbox, wait }, outcome), atMs);
    this.inboxes.reindex(mailbox);
  }

  /** Forgets a wait. An approval that is still open is withdrawn, but a question may yet be answered. */
  private close(wait: OpenWait, atMs: number): void {
    this.waits.remove(wait);
    if (wait.kind !== StepKind.APPROVE) return;
    const reason =
      atMs < wait.deadlineMs ? NOT_AWAITED : 'Nobody decided in time, so it is not approved.';
    this.endApproval(wait, Stage.EXPIRED, atMs, reason);
  }

  /** Takes an approval out of its recipient's inbox. Its trace says how it ended even if it had been read. */
  private endApproval(wait: OpenWait, stage: Stage, atMs: number, reason: string): void {
    const { ordinal, recipient, messageId } = wait;
    if (!ordinal) return;
    wait.ordinal = 0;
    this.waits.remove(wait);
    if (wait.requestId && stage !== Stage.HANDLED)
      this.effects.requestWithdrawn(wait.requestId, reason);
    const place = { agent: recipient, conversation: conversationOf(messageId) };
    if (this.inboxes.settle(place, ordinal, stage, atMs, reason)) return;
    const run = Run.create({
      origin: wait.origin,
      first: ordinal,
      last: ordinal,
      fromMs: wait.sinceMs,
      untilMs: wait.sinceMs,
    });
    this.inboxes.receipts(place, [run], stage, atMs, reason);
  }

  private change(waiter: Waiter, change: Partial<OpenWait>): void {
    this.waits.remove(waiter.wait);
    Object.assign(waiter.wait, change);
    this.waits.add(waiter);
  }
}

/** The record that ends a wait, as its turn's next result. */
export function resultOf({ mailbox, wait }: Waiter, outcome: Partial<StoredStep>): StoredStep {
  const number = (mailbox.turn?.names.length ?? 0) + 1;
  return StoredStep.create({ name: wait.name, kind: wait.kind, number, ...outcome });
}

function describeWaits([wait, ...others]: OpenWait[]): string {
  if (!wait) return '';
  const to = wait.identity || handleOf(wait.recipient);
  const subjects = new Map<StepKind, string>([
    [StepKind.ASK, `an answer from ${to}`],
    [StepKind.APPROVE, `a decision by ${to}`],
    [StepKind.NEXT_MESSAGE, 'the next message'],
  ]);
  const what =
    subjects.get(wait.kind) ?? `the end of a sleep, at ${new Date(wait.deadlineMs).toISOString()}`;
  return `It waits for ${what}${others.length > 0 ? `, and ${others.length} more` : ''}.`;
}
