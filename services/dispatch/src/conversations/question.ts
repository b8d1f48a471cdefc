/**
 * The rules of a conversation that a question or an approval has opened. Dispatch only says what each
 * message is to that question, and delivery ends the wait. This does no I/O.
 */

import { BUS_HANDLE, handleOf, isDecision, isQuestion, WaggleError } from '@waggle/model';
import { AskRole, type Conversation, type Entry, type Post, type Routing } from '@waggle/protocol';
import type { PostCommand } from '../read-commands.ts';
import { MAX_REMINDERS, reminderEntry } from './reminder.ts';

/** What a message is to its conversation's question. One with no role starts a turn as usual. */
export function askRoleOf({ question }: Conversation, post: Post, recipients: string[]): AskRole {
  const { sender, message, answers, askRole } = post;
  if (!question) return isQuestion(askRole) ? askRole : AskRole.UNSPECIFIED;
  if (
    sender !== question.recipient ||
    !recipients.includes(question.asker) ||
    recipients.length > 1
  )
    return AskRole.UNSPECIFIED;
  if (question.isApproval)
    return isDecision(askRole) && !question.isDecided ? askRole : AskRole.COMMENT;
  if (answers) return AskRole.ANSWER;
  // A question back to the asker is for it to answer, in a turn of its own.
  if (message?.kind === 'question') return AskRole.UNSPECIFIED;
  if (message?.labels.includes('progress')) return AskRole.COMMENT;
  return message?.refs.at(-1) === question.id ? AskRole.ANSWER : AskRole.UNSPECIFIED;
}

/** Only the one who was asked decides an approval, and only once. */
export function refusalOfDecision(
  { question }: Conversation,
  { sender, askRole }: Post,
): WaggleError | undefined {
  if (!isDecision(askRole)) return undefined;
  if (!question?.isApproval || sender !== question.recipient)
    return new WaggleError('forbidden', `This approval is not for ${handleOf(sender)} to decide.`);
  return question.isDecided
    ? new WaggleError('already_answered', 'This approval has already been decided.')
    : undefined;
}

/** Applies an accepted message to the conversation's record of its question. */
export function updateQuestion(
  conversation: Conversation,
  { id, sender, recipients, askRole }: Routing,
): void {
  const { question } = conversation;
  if (isQuestion(askRole)) {
    const recipient = recipients[0]?.principal ?? '';
    conversation.question = {
      id,
      asker: sender,
      recipient,
      isApproval: askRole === AskRole.APPROVAL,
      isDecided: false,
      reminders: 0,
    };
  } else if (question && isDecision(askRole)) question.isDecided = true;
  else if (question && sender === BUS_HANDLE) question.reminders++;
}

/** Tells someone who has only replied to an approval how to decide it. */
export function reminderFor(conversation: Conversation, command: PostCommand): Partial<Entry>[] {
  const { question } = conversation;
  if (!question?.isApproval || question.isDecided || question.reminders >= MAX_REMINDERS) return [];
  return [reminderEntry(conversation, command, question.id)];
}
