import type { Telemetry } from '@waggle/telemetry';
import type { LiveState } from './live-state.ts';
import { MemoryState } from './memory-state.ts';
import type { RedisOptions } from './redis-state.ts';
import { withFallback } from './with-fallback.ts';

export * from './live-state.ts';

/** In Redis if there is one, and otherwise in this process. */
export async function openLiveState(
  { url, ...options }: Partial<RedisOptions>,
  { log, metrics }: Telemetry,
): Promise<LiveState> {
  if (!url) return new MemoryState();
  const { RedisState } = await import('./redis-state.ts');
  const state = withFallback(await RedisState.connect({ url, ...options }), new MemoryState(), log);
  metrics.gauge('waggle_redis_connected', 'Whether this replica reaches Redis.', async () => [
    [Number(await state.isShared())],
  ]);
  return state;
}
