/** What messages to and from channels look like. All of it is public. */

export const PII_TYPES = ['EMAIL', 'PHONE', 'CARD', 'IBAN', 'SSN', 'IP', 'SECRET'] as const;
export type PiiType = (typeof PII_TYPES)[number];

/** `context.channel` of a message from a channel. It is also the way back for the answer. */
export interface ChannelContext {
  name: string;
  type: string;
  /** The platform's own: a mail address, a Signal user or `group:ID`, or what an adapter gave. */
  conversationId: string;
  messageId: string;
  /** As the sender gave it, so it proves nothing. */
  displayName: string;
  /** For mail. */
  references?: string[];
  verified?: boolean;
  automated?: boolean;
}

export interface OutboundFile {
  fileName: string;
  mimeType: string;
  /** Base 64. */
  data: string;
}

/** A redacted message, as an adapter, a webhook or an HTTP caller gets it. */
export interface OutboundMessage {
  /** The same on every attempt, so that a repeat can be dropped. */
  id: string;
  channel: string;
  /** The platform's conversation, and its id for the message that this answers. */
  conversationId: string;
  inReplyTo: string | null;
  /** The handle that wrote it, and the identity that it is for. */
  from: string;
  to: string;
  subject: string;
  text: string;
  attachments: OutboundFile[];
  created: string;
  attempt: number;
  /** The types of what was taken out. */
  redacted: PiiType[];
}

/** An adapter's answer. `unknown` is for a send that may have happened, and must not be repeated. */
export type OutboundAnswer =
  { status: 'sent' } | { status: 'retry' | 'failed' | 'unknown'; reason?: string };

export const adapterSubject = (name: string, kind: string): string => `adapter.${name}.${kind}`;
export const channelSubject = (name: string): string => `channel.${name}`;

/** An inbox that no other adapter may listen to. */
export const adapterInbox = (name: string): string => `_INBOX_${name}`;

/** The most in one event, call or outbound message that passes through the broker whole. */
export const MAX_EVENT_BYTES = 900 * 1024;
