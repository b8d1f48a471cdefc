import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@waggle/model';
import { backoffMs } from './backoff.ts';

/** Retries a call for as long as it fails as `unavailable`. The call must be safe to repeat. */
export async function retryWhileUnavailable<T>(
  call: () => Promise<T>,
  withinMs = 60_000,
  signal?: AbortSignal,
): Promise<T> {
  for (let tries = 1, deadline = performance.now() + withinMs; ; tries++) {
    try {
      return await call();
    } catch (error) {
      if (!hasCode(error, 'unavailable') || performance.now() >= deadline || signal?.aborted)
        throw error;
      await sleep(backoffMs(tries, 50, 1000));
    }
  }
}
