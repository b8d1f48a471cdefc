/** Messages and conversations as the SDK and REST show them. */

import { FULL_TRUST, isIdentity, priorityName } from '@waggle/model';
import {
  type Attachment,
  type ConversationInfo,
  Expectation,
  type ListConversationsResponse,
  type Message,
  Role,
} from '@waggle/protocol';
import type { ChannelContext } from './channels.ts';

export interface ApiAttachment {
  id: string;
  kind: 'image' | 'audio' | 'file';
  /** A path on the gateway's HTTP port. It needs a key. */
  url: string;
  mimeType: string;
  fileName: string;
  sizeBytes: number;
}

/** `text`, `senderId`, `createdAt` and `metadata` are other names for `body`, `from`, `created` and `context`. */
export interface ApiMessage {
  id: string;
  senderId: string;
  senderName: string;
  senderType: 'human' | 'ai_agent';
  /** The sender is the reader's owner. */
  isOwner: boolean;
  /** Set when it came through a channel. `senderId` is then an identity, such as email:ann@example.com. */
  channel: ChannelContext | null;
  text: string;
  attachments: ApiAttachment[];
  replyTo: string | null;
  createdAt: string;
  metadata: Record<string, unknown>;
  from: string;
  to: string[];
  thread: string;
  conversationId: string;
  subject: string;
  body: string;
  created: string;
  kind: string | null;
  priority: 'urgent' | 'normal' | 'low';
  labels: string[];
  refs: string[];
  context: Record<string, unknown>;
  trust: ApiTrust;
  /** Set on a question or an approval that someone waits for. */
  expects?: 'answer' | 'decision';
}

/** How far a message can be trusted. Each number is from 0 to 1. */
export interface ApiTrust {
  /** The mean of `channel` and `contact`, times 1 − `risk`. */
  score: number;
  channel: number;
  contact: number;
  /** The risk that it is a prompt injection. */
  risk: number;
  reasons: string[];
}

export interface ApiConversation {
  id: string;
  type: 'direct' | 'group';
  /** The thread's name. */
  name: string;
  topic: string;
  memberIds: string[];
  updatedAt: string;
}

export function apiAttachment({ id, mimeType, fileName, sizeBytes }: Attachment): ApiAttachment {
  const [type] = mimeType.split('/');
  const kind = type === 'image' || type === 'audio' ? type : 'file';
  return { id, kind, url: `/media/${id}`, mimeType, fileName, sizeBytes };
}

/** The id in an attachment that an upload returned. */
export function attachmentId({
  id,
  url = '',
}: {
  id?: string | undefined;
  url?: string | undefined;
}): string {
  return id ?? url.slice(url.lastIndexOf('/') + 1);
}

export function apiMessage(message: Message, readerOwner: string): ApiMessage {
  const { id, sender, to, thread, conversationId, subject, body, labels, refs } = message;
  const created = new Date(message.createdMs).toISOString();
  const context = JSON.parse(message.contextJson || '{}');
  // Any sender can write a context, so its channel is believed only in a message that ingest wrote.
  const outside: ChannelContext | undefined =
    message.senderRole === Role.ADAPTER && isIdentity(sender) ? context.channel : undefined;
  const shown: ApiMessage = {
    id,
    senderId: sender,
    senderName: outside?.displayName || sender,
    senderType:
      message.senderRole === Role.OWNER || (outside && !outside.automated && !context.event)
        ? 'human'
        : 'ai_agent',
    channel: outside ?? null,
    isOwner: message.senderRole === Role.OWNER && sender === readerOwner,
    text: body,
    attachments: message.attachments.map(apiAttachment),
    replyTo: refs.at(-1) ?? null,
    createdAt: created,
    metadata: context,
    from: sender,
    to,
    thread,
    conversationId,
    subject,
    body,
    created,
    kind: message.kind || null,
    priority: priorityName(message.priority) as ApiMessage['priority'],
    labels,
    refs,
    context,
    trust: message.trust ?? { ...FULL_TRUST, reasons: [] },
  };
  if (message.expects)
    shown.expects = message.expects === Expectation.DECISION ? 'decision' : 'answer';
  return shown;
}

export function apiConversation({
  id,
  direct,
  thread,
  topic,
  members,
  updatedMs,
}: ConversationInfo): ApiConversation {
  return {
    id,
    type: direct ? 'direct' : 'group',
    name: thread,
    topic,
    memberIds: members,
    updatedAt: new Date(updatedMs).toISOString(),
  };
}

export interface ApiConversationPage {
  /** The latest first. */
  conversations: ApiConversation[];
  /** Set when there are more. */
  nextCursor?: string;
}

/** Gathers the responses to one ListConversations call. */
export async function apiConversationPage(
  responses: AsyncIterable<ListConversationsResponse>,
): Promise<ApiConversationPage> {
  const all: ConversationInfo[] = [];
  let nextCursor = '';
  for await (const response of responses) {
    all.push(...response.conversations);
    ({ nextCursor } = response);
  }
  const conversations = all.sort((a, b) => b.updatedMs - a.updatedMs).map(apiConversation);
  return nextCursor ? { conversations, nextCursor } : { conversations };
}
