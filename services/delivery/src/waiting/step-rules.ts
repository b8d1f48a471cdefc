/**
 * The rules for what a leased turn may store, and for waits that run out. Nothing here does I/O: as in
 * turn-lease.ts, each decision goes to `transaction.record`.
 */

import {
  checkLimit,
  checkTurnSize,
  handleOf,
  LIMITS,
  leaseLost,
  WAIT_FAILURES,
  WaggleError,
} from '@waggle/model';
import { type OpenWait, StepKind, type StoredStep, type TurnWrite } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import type { Transaction } from '../journal.ts';
import type { SteppedTurn } from './stepped-turn.ts';
import { resultOf } from './stepped-turns.ts';
import { dueMs, type Waiter } from './wait-index.ts';

/** Besides its results, a turn's log has its sends, and the parts of results that a crash cut short. */
const LOG_BYTES = 4 * LIMITS.turnResultBytes;

export interface SavedStep {
  /** The number of the step's result, or 0 if it has none. */
  readonly number: number;
  /** The step is a wait whose question has yet to be sent. */
  readonly isUnsent: boolean;
}

/** Returns the mailbox in which this write's turn is leased and still has its first message, or throws. */
export function requireLease(
  { inboxes }: Transaction,
  { agent, conversation, span }: TurnWrite,
): Mailbox {
  const mailbox = inboxes.find(agent, conversation);
  const lease = span && mailbox?.leaseFor(span);
  if (!mailbox || !lease || mailbox.pending.within(lease.first, lease.first).length === 0)
    throw leaseLost();
  return mailbox;
}

/** Stores a run's value, a send, or the failure of a question. A name that has a result keeps it. */
export function saveStep(transaction: Transaction, write: TurnWrite, step: StoredStep): SavedStep {
  const [mailbox, turn] = steppedTurnOf(transaction, write);
  if (step.kind === StepKind.BEGIN) return { number: 0, isUnsent: false };
  const isSend = step.kind === StepKind.SEND;
  const known = isSend ? 0 : turn.numberOf(step.name);
  if (known) return { number: known, isUnsent: false };
  const wait = isSend ? undefined : turn.waitNamed(step.name);
  if (wait && wait.kind !== step.kind) throw nameInUse(step.name);
  // A question that did go out is not failed by a later refusal to send it again.
  if (wait?.ordinal) return { number: 0, isUnsent: false };
  const bytes = isSend ? 0 : turn.resultBytes + step.offset + step.value.length;
  checkLimit(
    "The record of the turn's steps and sends",
    turn.log.length,
    LOG_BYTES,
    'bytes',
    'Split the work among several turns.',
  );
  checkTurnSize(step.name, turn.stepCount + (isSend || wait ? 0 : 1), bytes);
  const number = isSend || write.more ? 0 : turn.names.length + 1;
  transaction.record(mailbox, { $case: 'stepped', value: { ...step, number } });
  return { number, isUnsent: false };
}

/** Starts a wait, unless one of that name has been started. Its `deadlineMs` is given as a duration. */
export function startWait(transaction: Transaction, write: TurnWrite, wait: OpenWait): SavedStep {
  const [mailbox, turn] = steppedTurnOf(transaction, write);
  const { name, kind, deadlineMs: durationMs } = wait;
  if (!turn.numberOf(name) && !turn.waitNamed(name)) {
    checkTurnSize(name, turn.stepCount + 1, 0);
    const { nowMs } = transaction;
    transaction.record(mailbox, {
      $case: 'waited',
      value: { ...wait, sinceMs: nowMs, deadlineMs: nowMs + durationMs },
    });
  }
  const open = turn.waitNamed(name);
  if (open && open.kind !== kind) throw nameInUse(name);
  // The code has changed its recipient, and the question never went to the earlier one.
  if (open && !open.ordinal && open.recipient !== wait.recipient)
    transaction.record(mailbox, {
      $case: 'waited',
      value: { ...open, recipient: wait.recipient, toPerson: wait.toPerson },
    });
  return { number: turn.numberOf(name), isUnsent: !!open?.messageId && open.ordinal === 0 };
}

/** Ends those of these waits that are still open and were due by `dueByMs`. */
export function expireWaits(transaction: Transaction, waiters: Waiter[], dueByMs: number): void {
  for (const waiter of waiters)
    if (dueMs(waiter.wait) <= dueByMs) endWait(transaction, waiter, timeOut(waiter.wait));
}

/** Ends a wait, if it is still open. */
export function endWait(
  { record }: Transaction,
  waiter: Waiter,
  outcome: Partial<StoredStep>,
): void {
  if (waiter.mailbox.turn?.waits.includes(waiter.wait))
    record(waiter.mailbox, { $case: 'stepped', value: resultOf(waiter, outcome) });
}

/** A sleep that runs out has succeeded, and an approval is simply not approved. */
function timeOut({
  kind,
  recipient,
  sinceMs,
  deadlineMs,
  unanswered,
  answerIsHeld,
}: OpenWait): Partial<StoredStep> {
  const durationMs = deadlineMs - sinceMs;
  if (kind === StepKind.NEXT_MESSAGE) return { failure: WAIT_FAILURES.noMessageInTime(durationMs) };
  if (kind !== StepKind.ASK) return {};
  const to = handleOf(recipient);
  return {
    failure:
      unanswered && !answerIsHeld
        ? WAIT_FAILURES.unanswered(to)
        : WAIT_FAILURES.noAnswerInTime(to, durationMs),
  };
}

function steppedTurnOf(transaction: Transaction, write: TurnWrite): [Mailbox, SteppedTurn] {
  const mailbox = requireLease(transaction, write);
  if (!mailbox.turn)
    transaction.record(mailbox, {
      $case: 'stepsBegun',
      value: { historyOrdinals: write.historyOrdinals },
    });
  return [mailbox, mailbox.turn as SteppedTurn];
}

function nameInUse(name: string): WaggleError {
  return new WaggleError(
    'already_exists',
    `The turn has a step of another kind named ${JSON.stringify(name)}. Use another name.`,
  );
}
