import type { OutboundMessage } from '@waggle/api';

export interface ChannelAdapterOptions {
  /** As given to `waggle adapter add`. */
  name: string;
  /** The default is WAGGLE_KEY, or else the key that `waggle adapter add` saved on this machine. */
  key?: string | undefined;
  /** The broker's addresses, separated by commas. The default is WAGGLE_NATS_URL, or else the bus running in WAGGLE_HOME. */
  url?: string | undefined;
  /** The path of a PEM file to trust. The default is WAGGLE_NATS_CA. */
  ca?: string | undefined;
  /**
   * Delivers one message, already redacted. Returning acknowledges it. Throwing has it retried, a
   * `TerminalError` dead-letters it, and an `UnknownOutcomeError` marks it unknown. Calls for one
   * conversation come one at a time, in order. After a crash or a timeout the last may come again, with the same id.
   */
  send?(message: OutboundMessage): unknown;
}

export interface ChannelSender {
  /** The platform's lasting id for the person. */
  id: string | number;
  displayName?: string;
}

interface Inbound {
  /** The platform's id. Give it if there is one: within a conversation, one id makes one message. */
  id?: string | number;
  /** Comes back on every answer. */
  conversationId: string | number;
  /** Never counts for more than the operator granted, which is the default. */
  channelTrust?: 'low' | 'medium' | 'high';
  /** One of the granted agents. The default is the first. */
  to?: string;
}

export interface InboundMessage extends Inbound {
  sender: ChannelSender;
  text: string;
  subject?: string;
  attachments?: { fileName: string; mimeType?: string; data: Uint8Array }[];
}

/** Something happened that nobody said, such as a member joining. */
export interface InboundEvent extends Inbound {
  type: string;
  sender?: ChannelSender;
  text?: string;
  data?: Record<string, unknown>;
}

/** Each call resolves once the broker has it on disk. What ingest then refuses is in `waggle dlq list`. */
export interface ChannelAdapter {
  message(message: InboundMessage): Promise<void>;
  event(event: InboundEvent): Promise<void>;
  /** Finishes the sends in progress first. */
  close(): Promise<void>;
}

/** For a send that may have happened, and so must not be repeated. */
export class UnknownOutcomeError extends Error {
  override readonly name: string = 'UnknownOutcomeError';
}
