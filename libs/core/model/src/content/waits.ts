/** What the bus and the test harness agree on about waits: their defaults, limits and failures. */

import { AskRole, type Failure, Stage, StepKind } from '@waggle/protocol';
import { type ErrorCode, quote, WaggleError } from '../errors/waggle-error.ts';
import { checkLimit, LIMITS } from '../limits.ts';
import { formatDuration } from '../text/quantities.ts';

const HOUR_MS = 3_600_000;
const DEFAULT_TIMEOUT_MS = new Map<StepKind, number>([
  [StepKind.ASK, HOUR_MS],
  [StepKind.APPROVE, 7 * 24 * HOUR_MS],
  [StepKind.NEXT_MESSAGE, 24 * HOUR_MS],
  [StepKind.SLEEP, 0],
]);

export function isWait(kind: StepKind): boolean {
  return DEFAULT_TIMEOUT_MS.has(kind);
}

/** Whether a message in this role opens its conversation, and is waited on. */
export function isQuestion(role: AskRole): boolean {
  return role === AskRole.QUESTION || role === AskRole.APPROVAL;
}

/** How long a wait lasts, if `timeoutMs` was asked for. 0 asks for the default. */
export function waitDuration(kind: StepKind, timeoutMs: number, retentionMs: number): number {
  if (timeoutMs <= retentionMs)
    return timeoutMs || Math.min(DEFAULT_TIMEOUT_MS.get(kind) ?? 0, retentionMs);
  throw new WaggleError(
    'over_limit',
    `The wait of ${formatDuration(timeoutMs)} is longer than retention, which is ${formatDuration(retentionMs)}. Wait less, or raise \`retention\`.`,
  );
}

export function checkStepName(name: string): void {
  if (typeof name !== 'string' || name === '')
    throw new WaggleError('invalid_input', 'A step needs a name, as its first argument.');
  checkLimit("The step's name", name.length, LIMITS.stepNameLength, 'characters', 'Shorten it.');
}

/** Throws if a turn would have too many steps, or too many bytes of results, with the named one. */
export function checkTurnSize(name: string, steps: number, resultBytes: number): void {
  const what = `With ${quote(name)}, the turn`;
  checkLimit(what, steps, LIMITS.turnSteps, 'steps', 'Split the work among several turns.');
  const fix = 'Keep large results in a file, and return its id.';
  checkLimit(what, resultBytes, LIMITS.turnResultBytes, 'bytes', fix);
}

const failure = (code: ErrorCode, message: string): Failure => ({ code, message, retryAfterMs: 0 });

/** Why a wait ended without what it waited for. `to` is the handle that was asked. */
export const WAIT_FAILURES = {
  noAnswerInTime: (to: string, ms: number): Failure =>
    failure('timeout', `${to} did not answer within ${formatDuration(ms)}.`),
  noMessageInTime: (ms: number): Failure =>
    failure('timeout', `No message came within ${formatDuration(ms)}.`),
  unanswered: (to: string): Failure =>
    failure('unanswered', `${to} finished with the question, and gave no answer.`),
  removed: (to: string): Failure => failure('not_found', `${to} was removed before it answered.`),
  pastRetention: (): Failure => failure('expired', 'The answer came, but is past retention.'),
  answerRejected: (to: string, reason: string): Failure =>
    failure('rejected', `The answer from ${to} was not delivered. ${reason}`),
  /** The question ended at `stage`, which is rejected, expired or dead. */
  questionEnded(to: string, stage: Stage, reason: string): Failure {
    if (stage === Stage.REJECTED)
      return failure('rejected', `The question to ${to} was rejected. ${reason}`);
    return stage === Stage.EXPIRED
      ? failure('expired', `The question to ${to} expired. ${reason}`)
      : failure('dead_lettered', `The question to ${to} became a dead letter. ${reason}`);
  },
};

/** The note of an approval that nobody decided. */
export const UNDECIDED_NOTE = 'Nobody decided in time.';
