import type { OutboundMessage } from '@waggle/api';

export interface ChannelAdapterOptions {
  /** The adapter's name, as given to `waggle adapter add`. */
  name: string;
  /**
   * The adapter's key. The default is WAGGLE_KEY, or else the key that `waggle adapter add` saved
   * on this machine.
   */
  key?: string | undefined;
  /** The broker's addresses, separated by commas. The default is WAGGLE_NATS_URL, or else the bus running in WAGGLE_HOME. */
  url?: string | undefined;
  /** The path of a PEM file to trust. The default is WAGGLE_NATS_CA. */
  ca?: string | undefined;
  /**
   * Delivers one message, already redacted, to the platform. Returning acknowledges it. Throwing
   * retries it, a `TerminalError` dead-letters it, and an `UnknownOutcomeError` marks its outcome
   * unknown.
   *
   * Calls for one conversation come one at a time, in order. After a crash or a timeout, the last
   * message may come again with the same id.
   */
  send?(message: OutboundMessage): unknown;
}

export interface ChannelSender {
  /** The platform's permanent id for the person. */
  id: string | number;
  displayName?: string;
}

interface Inbound {
  /**
   * The platform's id for the message or event. Give it if there is one: within a conversation, a
   * repeated id produces no second message.
   */
  id?: string | number;
  /** The platform's id for the conversation. Every answer carries it back. */
  conversationId: string | number;
  /**
   * How far the channel is trusted. It is capped at the level that the operator granted, which is
   * the default.
   */
  channelTrust?: 'low' | 'medium' | 'high';
  /** The recipient, one of the agents granted to this adapter. The default is the first of them. */
  to?: string;
}

export interface InboundMessage extends Inbound {
  sender: ChannelSender;
  text: string;
  subject?: string;
  /** The `id` of the outbound message that this answers. It tells one open approval from another. */
  inReplyTo?: string;
  attachments?: { fileName: string; mimeType?: string; data: Uint8Array }[];
}

/** An event on the platform that is not a message, such as a member joining. */
export interface InboundEvent extends Inbound {
  type: string;
  sender?: ChannelSender;
  text?: string;
  data?: Record<string, unknown>;
}

/**
 * A connected adapter. `message` and `event` resolve once the broker has the data on disk. Anything
 * that ingest then refuses appears in `waggle dlq list`.
 */
export interface ChannelAdapter {
  message(message: InboundMessage): Promise<void>;
  event(event: InboundEvent): Promise<void>;
  /** Waits for the sends in progress, and then disconnects. */
  close(): Promise<void>;
}

/**
 * Throw this from `send` when the message may have been delivered, and so must not be sent again.
 */
export class UnknownOutcomeError extends Error {
  override readonly name: string = 'UnknownOutcomeError';
}
