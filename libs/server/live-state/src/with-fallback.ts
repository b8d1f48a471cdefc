import type { LiveState } from './live-state.ts';

/**
 * Uses the shared state, and the local one while that fails. Messages flow either way. The shared
 * state must report its own failures, and reject at once while it is known to be unusable.
 */
export function withFallback(shared: LiveState, local: LiveState): LiveState {
  const either = <T>(call: (state: LiveState) => Promise<T>): Promise<T> =>
    call(shared).catch(() => call(local));
  return {
    charge: (...args) => either((state) => state.charge(...args)),
    announce: (...args) => either((state) => state.announce(...args)),
    present: () => either((state) => state.present()),
    put: (...args) => either((state) => state.put(...args)),
    append: (...args) => either((state) => state.append(...args)),
    get: (key) => either((state) => state.get(key)),
    whyNotShared: () => shared.whyNotShared(),
    close: () => shared.close(),
  };
}
