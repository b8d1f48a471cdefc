/** Ends a wait with the answer, the decision or the failure that a test has given. */

import { inspect } from 'node:util';
import { checkLimit, LIMITS, quote, WAIT_FAILURES, WaggleError } from '@waggle/model';
import { Stage, StepKind, type StepResult } from '@waggle/protocol';
import { contentOf } from '@waggle/sdk/internal';
import type { MessageLog } from './message-log.ts';
import type { Answer, Decision, Failure } from './options.ts';
import type { StoredSteps, StoredWait } from './stored-steps.ts';

const REASON = 'The test said so.';

const FAILURES: Record<Failure['fail'], (to: string) => StepResult['failure']> = {
  rejected: (to) => WAIT_FAILURES.questionEnded(to, Stage.REJECTED, REASON),
  dead_lettered: (to) => WAIT_FAILURES.questionEnded(to, Stage.DEAD, REASON),
  expired: (to) => WAIT_FAILURES.questionEnded(to, Stage.EXPIRED, REASON),
  unanswered: WAIT_FAILURES.unanswered,
  not_found: WAIT_FAILURES.removed,
};

export function respond(
  log: MessageLog,
  steps: StoredSteps,
  wait: StoredWait,
  response: Answer | Decision,
): void {
  // A test in JavaScript may give anything.
  const fields = Object(response);
  if ('fail' in fields) steps.end(wait, failureOf(wait, fields.fail));
  else if (wait.kind === StepKind.APPROVE)
    steps.end(
      wait,
      decisionOf(wait, typeof response === 'boolean' ? { approved: response } : fields),
    );
  else {
    const text = typeof response === 'string' ? response : fields.text;
    if (typeof text !== 'string')
      throw invalid(
        `The answer to ${quote(wait.name)} is ${inspect(response)}. Give text, { text } or { fail }.`,
      );
    const { message } = log.post(wait.to, { ...contentOf(text, fields), replyTo: wait.messageId });
    try {
      steps.checkRoom(wait.name, Buffer.byteLength(text));
    } catch (error) {
      steps.end(wait, { failure: WaggleError.from(error).toFailure() });
    }
    steps.end(wait, { message });
  }
}

function failureOf({ to }: StoredWait, code: Failure['fail']): Partial<StepResult> {
  if (Object.hasOwn(FAILURES, code)) return { failure: FAILURES[code](to) };
  throw invalid(
    `A wait cannot fail as ${inspect(code)}. Use one of: ${Object.keys(FAILURES).join(', ')}. For a timeout, move the clock with advance.`,
  );
}

function decisionOf(
  { name, to }: StoredWait,
  { approved, note = '' }: { approved?: unknown; note?: string },
): Partial<StepResult> {
  if (typeof approved !== 'boolean')
    throw invalid(
      `The decision on ${quote(name)} must be true, false, { approved, note } or { fail }.`,
    );
  checkLimit('The note', note.length, LIMITS.approvalNoteLength, 'characters', 'Shorten it.');
  return { decision: { approved, by: to, note } };
}

function invalid(message: string): WaggleError {
  return new WaggleError('invalid_input', message);
}
