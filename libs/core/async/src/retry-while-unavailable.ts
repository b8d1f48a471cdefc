import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@waggle/model';
import { backoffMs } from './backoff.ts';

/** Repeats a call that is safe to repeat, while the bus is away. */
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
