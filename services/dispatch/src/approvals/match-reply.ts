/**
 * Works out what a message from a channel means to the approvals that are open in its conversation.
 * When in doubt it decides nothing, and says how to decide. This does no I/O.
 */

import {
  BUS_HANDLE,
  conversationOf,
  howToDecideOnChannel,
  isDecision,
  keyedMessageId,
  type Notice,
  referenceOf,
} from '@waggle/model';
import {
  type Addressee,
  AskRole,
  type Conversation,
  type Entry,
  Message,
  type OpenRequest,
  Post,
  Priority,
  Role,
  Stage,
} from '@waggle/protocol';
import { reminderEntry } from '../conversations/reminder.ts';
import { resolveContact } from '../pipeline/1-contact.ts';
import type { Rules } from '../pipeline/rules.ts';
import type { PostCommand } from '../read-commands.ts';
import { openRequests, requestChange } from './open-requests.ts';

/** Each reminder reaches a person outside, so there are fewer than for an inbox. */
const MAX_REMINDERS = 3;

export interface MatchedReply {
  /** The message is about an approval, so it starts no turn. */
  readonly isAboutApproval: boolean;
  /** What follows the message in its conversation. */
  readonly entries: Partial<Entry>[];
  readonly commands?: Notice[];
}

/** Returns undefined for a message that no approval is concerned with. */
export function matchReply(
  rules: Rules,
  conversation: Conversation,
  command: PostCommand,
  [to]: Addressee[],
): MatchedReply | undefined {
  const { post, message, atMs } = command;
  const { origin } = post;
  if (!origin?.verified || conversation.requests.length === 0 || to?.verdict !== Stage.QUEUED)
    return undefined;
  const { known } = resolveContact(rules, post, to.principal);
  if (known !== 'contact' && known !== 'same-owner') return undefined;

  const { role, target } = origin.verified;
  const theirs = openRequests(conversation, atMs).filter(
    ({ channel, approval, sentMs }) =>
      sentMs > 0 && channel === post.sender && origin.identities.includes(approval?.identity ?? ''),
  );
  // A message that names a request was written after it, whatever another server's clock says.
  const named = theirs.filter((request) => namesOf(request).includes(target));
  const candidates =
    named.length > 0 ? named : theirs.filter(({ sentMs }) => sentMs <= (origin.arrivedMs || atMs));
  const [first, another] = candidates;
  if (!first) return undefined;
  const isCertain = !another && (named.length > 0 || (!target && !first.needsReference));

  if (isCertain && isDecision(role)) {
    const word = role === AskRole.APPROVED ? 'Approved' : 'Rejected';
    const reason = `${word} by ${first.approval?.identity}, in ${message.id}.`;
    return {
      isAboutApproval: true,
      entries: [requestChange(first, Stage.HANDLED, reason)],
      commands: [decisionFor(first, role, command)],
    };
  }
  return {
    isAboutApproval: named.length > 0 || isDecision(role),
    entries: remind(conversation, command, candidates, isCertain),
  };
}

/** What a reply can name to mean this request: it, its reference, or a reminder that is about it alone. */
function namesOf(request: OpenRequest): string[] {
  const { requestId = '', approvalId = '' } = request.approval ?? {};
  const reminders = Array.from({ length: request.reminders }, (_, i) => reminderId(requestId, i));
  return [requestId, referenceOf(approvalId), ...reminders];
}

function reminderId(requestId: string, number: number): string {
  return keyedMessageId(conversationOf(requestId), BUS_HANDLE, `reminder ${requestId} ${number}`);
}

function remind(
  conversation: Conversation,
  command: PostCommand,
  candidates: OpenRequest[],
  isCertain: boolean,
): Partial<Entry>[] {
  const request = candidates.find(({ reminders }) => reminders < MAX_REMINDERS);
  if (!request?.approval) return [];
  const { requestId, approvalId } = request.approval;
  const open = candidates.map(({ approval }) => referenceOf(approval?.approvalId ?? ''));
  const text = isCertain
    ? {
        id: reminderId(requestId, request.reminders),
        body: `Your reply decided nothing. ${howToDecideOnChannel(approvalId)}`,
      }
    : {
        body:
          'Your reply decided nothing, because it does not name one open request. Each request ends with its number. ' +
          `Reply with exactly "approve" or "reject" and that number, as in "reject ${open[0]}". Still open: ${open.join(', ')}.`,
      };
  return [
    reminderEntry(conversation, command, requestId, text),
    requestChange({ ...request, reminders: request.reminders + 1 }),
  ];
}

/** Makes the decision for the approval's own conversation. Its id is the same if a crash repeats it. */
function decisionFor(
  { approval, asker, channel }: OpenRequest,
  askRole: AskRole,
  { message: reply, atMs }: PostCommand,
): Notice {
  const { approvalId = '', identity = '' } = approval ?? {};
  const conversation = conversationOf(approvalId);
  const isApproved = askRole === AskRole.APPROVED;
  const message = Message.create({
    id: keyedMessageId(conversation, channel, reply.id),
    sender: identity,
    senderRole: Role.ADAPTER,
    conversationId: conversation,
    createdMs: atMs,
    priority: Priority.NORMAL,
    kind: 'decision',
    labels: [isApproved ? 'approved' : 'rejected'],
    refs: [reply.id, approvalId],
    subject: isApproved ? 'Approved' : 'Rejected',
  });
  const value = Post.create({
    message,
    sender: channel,
    recipients: [asker],
    keyed: true,
    askRole,
    channelApproval: approval,
  });
  return { conversation, action: { $case: 'post', value } };
}
