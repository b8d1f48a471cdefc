/**
 * The rules of a saga's step that is an approval. Only its agent's call of Decide answers it, and any
 * other reply is told so. This does no I/O.
 */

import { decisionText, handleOf, isDecision, WaggleError } from '@waggle/model';
import {
  AskRole,
  type Conversation,
  type Entry,
  type JobThread,
  type Post,
  StepAnswer,
  StepVerdict,
} from '@waggle/protocol';
import { MAX_REMINDERS, reminderEntry } from '../conversations/reminder.ts';
import type { PostCommand } from '../read-commands.ts';

/** Whether the saga now waits for this sender's decision. */
export function awaitsDecision({ job }: Conversation, sender: string): boolean {
  return !!job?.approval && job.agent === sender && !job.held;
}

/** Refuses a decision of anything but the open approval, by its own agent. */
export function refusalOfStepDecision(
  conversation: Conversation,
  { sender, askRole, message }: Post,
): WaggleError | undefined {
  if (!isDecision(askRole)) return undefined;
  const { job } = conversation;
  const isLatest = !!job && message?.refs.at(-1) === job.id;
  if (isLatest && awaitsDecision(conversation, sender)) return undefined;
  return isLatest && job.approval?.isDecided
    ? new WaggleError('already_answered', 'This approval has already been decided.')
    : new WaggleError(
        'failed_precondition',
        'This approval can no longer be decided. Its saga no longer waits for it.',
      );
}

/** What the coordinator is told of a decision that was not refused. */
export function answerForDecision(
  { job }: Conversation,
  { sender, askRole, message }: Post,
): StepAnswer {
  const approved = askRole === AskRole.APPROVED;
  return StepAnswer.create({
    serial: job?.serial,
    verdict: approved ? StepVerdict.DONE : StepVerdict.FAILED,
    decision: { approved, by: handleOf(sender), note: message?.body },
  });
}

/** The entries that follow an accepted reply to an approval: its end, or else a reminder. */
export function afterReplyToApproval(
  conversation: Conversation,
  command: PostCommand,
  answer: StepAnswer | undefined,
): Partial<Entry>[] {
  const { job } = conversation;
  const { sender, cue } = command.post;
  if (!job?.approval || cue || !awaitsDecision(conversation, sender)) return [];
  if (answer?.decision) return [approvalEnd(job, decisionText(answer.decision), true)];
  return job.approval.reminders < MAX_REMINDERS
    ? [reminderEntry(conversation, command, job.id)]
    : [];
}

/** Makes the entry that takes an approval out of its agent's inbox, and says why in its trace. */
export function approvalEnd(
  { approval, ordinal }: JobThread,
  reason: string,
  decided: boolean,
): Partial<Entry> {
  const { decider: agent = '', ordinal: approvalOrdinal = 0 } = approval ?? {};
  return {
    content: { $case: 'revoked', value: { agent, ordinal, reason, approvalOrdinal, decided } },
  };
}
