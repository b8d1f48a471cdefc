/** Every message of a test, by conversation, and the clock. It stands in for the gateway's send.ts. */

import {
  askConversationId,
  asReplyTo,
  directConversationId,
  directThreadName,
  isIdentity,
  keyedMessageId,
  namedConversationId,
  noSuchMessage,
  parseContent,
  parseHandle,
  parseThreadName,
  quote,
  WaggleError,
} from '@waggle/model';
import {
  type Attachment,
  ConversationInfo,
  Expectation,
  Message,
  Role,
  SendRequest,
} from '@waggle/protocol';
import { OWNER } from './settings.ts';

export interface Conversation {
  readonly info: ConversationInfo;
  /** A message's ordinal is its place here, from 1. */
  readonly messages: Message[];
  /** The `selfContext` of each message that had one. */
  readonly notes: string[];
}

export interface Posted {
  readonly message: Message;
  readonly conversation: Conversation;
  readonly duplicate: boolean;
}

export class MessageLog {
  nowMs = Date.now();
  /** In the order in which they were sent. */
  readonly all: Message[] = [];
  readonly uploads: Attachment[] = [];
  private readonly conversations = new Map<string, Conversation>();
  private readonly byId = new Map<string, Message>();

  /** With `expects`, the message is a question, and opens a conversation of its own. */
  post(
    sender: string,
    partial: Partial<SendRequest>,
    expects: Expectation = Expectation.UNSPECIFIED,
  ): Posted {
    const request = SendRequest.create(partial);
    const content = parseContent(request);
    const parent = request.replyTo ? this.byId.get(request.replyTo) : undefined;
    if (request.replyTo && !parent) throw noSuchMessage(request.replyTo);
    const to = request.to.map((name) => (isIdentity(name) ? name : parseHandle(name)));
    const key = request.idempotencyKey || `message ${this.all.length}`;
    const conversation = expects
      ? this.openQuestion(sender, to, key)
      : this.place(sender, to, request.thread, request.conversationId || parent?.conversationId);
    const { info } = conversation;
    const id = keyedMessageId(info.id, sender, key);
    const earlier = this.byId.get(id);
    if (earlier) return { message: earlier, conversation, duplicate: true };

    if (expects) content.kind ||= 'question';
    info.members = [...new Set([...info.members, sender, ...to])];
    info.updatedMs = this.nowMs;
    const message = Message.create({
      ...(parent ? asReplyTo(parent, content) : content),
      id,
      sender,
      senderRole: sender === OWNER ? Role.OWNER : Role.AGENT,
      to: to.length > 0 ? to : info.members.filter((member) => member !== sender),
      thread: info.thread,
      conversationId: info.id,
      createdMs: this.nowMs,
      attachments: this.uploads.filter((file) => request.attachmentIds.includes(file.id)),
      expects,
    });
    if (request.privateNote) conversation.notes.push(request.privateNote);
    conversation.messages.push(message);
    this.all.push(message);
    this.byId.set(id, message);
    return { message, conversation, duplicate: false };
  }

  private place(sender: string, to: string[], thread: string, id?: string): Conversation {
    if (id) {
      const known = this.conversations.get(id);
      if (known) return known;
      throw new WaggleError('not_found', `There is no conversation ${quote(id)}.`);
    }
    const [first] = to;
    if (!first) throw invalid('The message has no recipient. Name one with `to`.');
    if (to.includes(sender)) throw invalid(`${sender} is the sender, and cannot be a recipient.`);
    const direct = directThreadName(sender, first);
    if (thread && thread !== direct) {
      const name = parseThreadName(thread);
      return this.open(namedConversationId(OWNER, name), name, false);
    }
    if (to.length > 1)
      throw invalid('A message to several recipients needs a thread. Name one with `thread`.');
    return this.open(directConversationId(sender, first), direct, true);
  }

  private openQuestion(sender: string, [to = '']: string[], key: string): Conversation {
    if (isIdentity(to))
      throw invalid(
        `${quote(to)} is on a channel, and cannot be asked. Write to them, and use nextMessage.`,
      );
    const id = askConversationId(sender, `${to} ${key}`);
    return this.open(id, `ask/${id}`, true);
  }

  private open(id: string, thread: string, direct: boolean): Conversation {
    const conversation = this.conversations.get(id) ?? {
      info: ConversationInfo.create({ id, thread, direct }),
      messages: [],
      notes: [],
    };
    this.conversations.set(id, conversation);
    return conversation;
  }
}

function invalid(message: string): WaggleError {
  return new WaggleError('invalid_input', message);
}
