import type { ApiAttachment, ApiMessage } from '@waggle/api';

export interface MessageOptions {
  /** Files to attach, as returned by `uploadMedia` or `media.uploadFile`. */
  attachments?: Pick<ApiAttachment, 'url'>[];
  metadata?: Record<string, unknown>;
  /** The id of the message that this answers. */
  replyTo?: string;
  subject?: string;
  kind?: string;
  priority?: ApiMessage['priority'];
  labels?: string[];
  /**
   * Makes a send safe to repeat: sends with the same key produce one message, even from a retried
   * turn.
   */
  idempotencyKey?: string;
}

/**
 * Where a message goes: a conversation's id, a recipient's handle, or an object with the details.
 */
export type Target =
  | string
  | {
      conversationId?: string;
      to?: string | string[];
      thread?: string;
      /**
       * The handle of a team's leader, who is asked to relay the message to the teammate in `to`.
       */
      via?: string;
      team?: string;
    };

/** The result of a send, once the message is on disk. */
export interface Sent {
  readonly messageId: string;
  readonly conversationId: string;
  readonly thread: string;
  /** True if the message had already been sent under the same idempotency key. */
  readonly duplicate: boolean;
  /** The recipients for whom the message is held until their owner releases it. */
  readonly held: string[];
}
