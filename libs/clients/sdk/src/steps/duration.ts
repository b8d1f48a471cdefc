import { parseDuration, WaggleError } from '@waggle/model';

/** Milliseconds, or text such as `500ms`, `10m`, `1h30m` or `7d`. */
export type Duration = number | string;

/** @internal */
export function toMs(duration: Duration, what: string): number {
  const ms = typeof duration === 'string' ? parseDuration(duration) : duration;
  if (typeof ms === 'number' && ms >= 0 && Number.isSafeInteger(Math.ceil(ms)))
    return Math.ceil(ms);
  throw new WaggleError(
    'invalid_input',
    `${what} is ${typeof duration === 'string' ? JSON.stringify(duration) : String(duration)}. Give milliseconds, or text such as "30s", "10m" or "7d".`,
  );
}

/**
 * The protocol takes 0 for the default, so a timeout of 0 becomes the shortest that there is.
 * @internal
 */
export function timeoutMs(timeout: Duration | undefined): number {
  return timeout === undefined ? 0 : Math.max(1, toMs(timeout, 'The timeout'));
}
