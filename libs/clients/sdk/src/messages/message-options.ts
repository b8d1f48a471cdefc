import type { ApiAttachment, ApiMessage } from '@waggle/api';

export interface MessageOptions {
  /** What an upload returned. */
  attachments?: Pick<ApiAttachment, 'url'>[];
  metadata?: Record<string, unknown>;
  /** The id of the message that this answers. */
  replyTo?: string;
  subject?: string;
  kind?: string;
  priority?: ApiMessage['priority'];
  labels?: string[];
  /** The same key gives the same one message, even from a retried turn. */
  idempotencyKey?: string;
}

/** A conversation's id, or a handle, or either spelled out. */
export type Target =
  | string
  | {
      conversationId?: string;
      to?: string | string[];
      thread?: string;
      /** A leader, to pass it on to the teammate in `to`. */
      via?: string;
      team?: string;
    };

export interface Sent {
  readonly messageId: string;
  readonly conversationId: string;
  readonly thread: string;
  readonly duplicate: boolean;
  /** Recipients whose owner has to release it first. */
  readonly held: string[];
}
