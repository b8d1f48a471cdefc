import type { ChannelContext, OutboundMessage } from '@waggle/api';

/** A redacted message, and the way to its reader. */
export interface Letter {
  readonly message: OutboundMessage;
  readonly route: Pick<ChannelContext, 'conversationId' | 'messageId' | 'references'>;
}

/**
 * Sends one letter, or throws. It awaits `begin` just before the step that cannot be taken back, so a
 * crash while it is still connecting leaves no doubt.
 */
export type Transport = (
  letter: Letter,
  begin: () => Promise<void>,
  signal: AbortSignal,
) => Promise<void>;

/**
 * - `down`: the channel is at fault. It is retried, and counts against the circuit breaker.
 * - `later`: this message or its reader is. It is retried.
 * - `final`: it can never be sent.
 * - `lost`: it may have been sent, and we did not hear.
 * - `unknown`: the same, and it must not be repeated whatever the channel's setting.
 * - `unwanted`: it ought not to be sent, and needs nobody's attention.
 */
export type Fault = 'down' | 'later' | 'final' | 'lost' | 'unknown' | 'unwanted';

/** Any other error is `down` before `begin`, and `lost` after. */
export class SendFailure extends Error {
  constructor(
    readonly fault: Fault,
    message: string,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}
