import { messageOf } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';
import type { LiveState } from './live-state.ts';

/** After a failure, calls stay local for this long, so that few of them wait on a frozen server. */
const REST_MS = 2000;

/** Uses the shared state, and the local one while that fails. Messages flow either way. */
export function withFallback(shared: LiveState, local: LiveState, log: Logger): LiveState {
  let restUntil = 0;
  async function either<T>(call: (state: LiveState) => Promise<T>): Promise<T> {
    if (performance.now() < restUntil) return call(local);
    try {
      const result = await call(shared);
      if (restUntil > 0) log.warn('Redis is back');
      restUntil = 0;
      return result;
    } catch (error) {
      // Only the text: ioredis puts the command's arguments, a password among them, on its errors.
      if (restUntil === 0)
        log.warn({ reason: messageOf(error) }, 'lost Redis, so limits and sessions are local');
      restUntil = performance.now() + REST_MS;
      return call(local);
    }
  }
  return {
    charge: (...args) => either((state) => state.charge(...args)),
    announce: (...args) => either((state) => state.announce(...args)),
    present: () => either((state) => state.present()),
    put: (...args) => either((state) => state.put(...args)),
    get: (key) => either((state) => state.get(key)),
    isShared: () => either((state) => state.isShared()),
    close: () => shared.close(),
  };
}
