import { askConversationId, keyedMessageId, newRequestId, quote, WaggleError } from '@waggle/model';
import {
  AskRole,
  type Charter,
  Expectation,
  type Principal,
  Role,
  type SendRequest,
} from '@waggle/protocol';
import { resolveRecipients } from '../access/handles.ts';
import type { Dependencies } from '../dependencies.ts';
import type { Placement } from '../messages/placement.ts';

/** What a message that someone waits on is. */
export interface QuestionKind {
  readonly role: AskRole;
  readonly expects: Expectation;
  /** For a turn's question, the conversation that its step's name gives. */
  readonly conversation?: string;
}

export const QUESTION_OUTSIDE_TURN: QuestionKind = {
  role: AskRole.QUESTION,
  expects: Expectation.ANSWER,
};

export function questionId(conversation: string, asker: string): string {
  return keyedMessageId(conversation, asker, 'question');
}

/**
 * Gives a question a conversation of its own, so that questions run side by side and two agents can ask
 * each other. For access it counts as a direct one.
 */
export async function placeQuestion(
  { directory, formatCheck }: Pick<Dependencies, 'directory' | 'formatCheck'>,
  caller: Principal,
  request: SendRequest,
  kind: QuestionKind,
): Promise<Placement> {
  const { to, idempotencyKey, requestId } = request;
  checkQuestionPlace(request);
  if (to[0]?.includes(':'))
    throw invalid(
      `${quote(to[0])} is on a channel, and cannot be asked. Write to them, and use nextMessage.`,
    );
  await formatCheck.require();
  const [recipient] = (await resolveRecipients(directory, caller, to)) as [Principal];
  if (recipient.role === Role.ADAPTER)
    throw invalid(`${recipient.handle} is a channel, and cannot be asked.`);
  const key = idempotencyKey ? `key ${idempotencyKey}` : `request ${requestId || newRequestId()}`;
  const conversation = kind.conversation ?? askConversationId(caller.id, `${recipient.id} ${key}`);
  return {
    conversation,
    recipients: [recipient.id],
    charter: questionCharter(conversation),
  };
}

export function checkQuestionPlace(request: SendRequest): void {
  const { to, thread, conversationId, replyTo, turnId, via } = request;
  if (to.length !== 1 || thread || conversationId || replyTo || turnId || via)
    throw invalid(
      'A question goes to one handle, in a conversation of its own. Name no thread, parent or relay.',
    );
}

/** The header of a question's own conversation. */
export function questionCharter(conversation: string): Charter {
  return { thread: `ask/${conversation}`, owner: '', job: false };
}

function invalid(message: string): WaggleError {
  return new WaggleError('invalid_input', message);
}
