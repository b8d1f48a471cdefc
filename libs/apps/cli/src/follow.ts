import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import { formatDuration, hasCode, WaggleError } from '@waggle/model';

/**
 * Yields a server stream's items until it ends, and reopens it when the bus restarts. A timeout of
 * 0 means no limit.
 */
export async function* follow<T>(
  open: (signal: AbortSignal | undefined) => AsyncIterable<T>,
  timeoutMs: number,
  what: string,
): AsyncGenerator<T> {
  const signal = timeoutMs > 0 ? AbortSignal.timeout(timeoutMs) : undefined;
  for (let failures = 1; !signal?.aborted; failures++) {
    try {
      for await (const item of open(signal)) {
        failures = 1;
        yield item;
      }
      return;
    } catch (error) {
      if (!signal?.aborted && !hasCode(error, 'unavailable')) throw error;
    }
    await sleep(backoffMs(failures, 100, 2000), undefined, { signal }).catch(() => undefined);
  }
  throw new WaggleError('timeout', `${what} has not ended within ${formatDuration(timeoutMs)}.`);
}
