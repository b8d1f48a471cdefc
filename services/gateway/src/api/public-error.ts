import { WaggleError } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';

/**
 * Returns the error to show a caller. An unexpected one is logged here, since its text is hidden
 * from them.
 */
export function toPublicError(log: Logger, error: unknown): WaggleError {
  if (!(error instanceof WaggleError)) log.error({ err: error }, 'a call failed');
  return WaggleError.from(error);
}
