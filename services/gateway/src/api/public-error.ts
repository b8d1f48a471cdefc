import { WaggleError } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';

/** Logs an error that was not meant for callers, whose text they will not see. */
export function explain(log: Logger, error: unknown): WaggleError {
  if (!(error instanceof WaggleError)) log.error({ err: error }, 'a call failed');
  return WaggleError.from(error);
}
