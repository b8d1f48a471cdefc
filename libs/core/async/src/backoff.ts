/**
 * The wait before a retry. It doubles from `baseMs` up to `capMs`, and is cut by up to a quarter at random
 * so that retries spread out.
 */
export function backoffMs(
  attempt: number,
  baseMs: number,
  capMs: number,
  random: () => number = Math.random,
): number {
  return Math.round(Math.min(capMs, baseMs * 2 ** (attempt - 1)) * (1 - random() / 4));
}
