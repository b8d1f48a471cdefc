import type { Telemetry } from '@waggle/telemetry';
import type { RedisOptions } from './find-primary.ts';
import type { LiveState } from './live-state.ts';
import { MemoryState } from './memory-state.ts';
import { withFallback } from './with-fallback.ts';

export * from './live-state.ts';

/** In Redis if there is one, and otherwise in this process. */
export async function openLiveState(
  { url, ...options }: Partial<RedisOptions>,
  { log, metrics }: Telemetry,
): Promise<LiveState> {
  if (!url) return new MemoryState();
  const { RedisState } = await import('./redis-state.ts');
  const state = withFallback(await RedisState.connect({ url, ...options }, log), new MemoryState());
  metrics.gauge('waggle_redis_connected', 'Whether this replica can write to Redis.', async () => [
    [Number(!(await state.whyNotShared()))],
  ]);
  return state;
}
