import type { ChannelContext, OutboundMessage } from '@waggle/api';

/** A redacted message, and the route to its recipient on the platform. */
export interface OutgoingMessage {
  readonly message: OutboundMessage;
  readonly route: Pick<ChannelContext, 'conversationId' | 'messageId' | 'references'>;
}

/**
 * Sends one message, or throws. It must await `begin` just before the step that cannot be taken
 * back, so that a crash while it is still connecting is known to have sent nothing.
 */
export type Transport = (
  outgoing: OutgoingMessage,
  begin: () => Promise<void>,
  signal: AbortSignal,
) => Promise<void>;

/**
 * - `down`: the channel is at fault. The send is retried, and counts against the circuit breaker.
 * - `later`: this message or its recipient is at fault. The send is retried.
 * - `final`: the message can never be sent, and becomes a dead letter.
 * - `lost`: the message may have been sent, but no answer came. It is retried only if `resend` is
 * set.
 * - `unknown`: the message may have been sent, and is never retried.
 * - `unwanted`: the message ought not to be sent. It is rejected, and needs nobody's attention.
 */
export type Fault = 'down' | 'later' | 'final' | 'lost' | 'unknown' | 'unwanted';

/**
 * A failed send. Delivery treats any other error as `down` before `begin`, and as `lost` after it.
 */
export class SendFailure extends Error {
  constructor(
    readonly fault: Fault,
    message: string,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}
