/** One timer for every stream in the process. It keeps the process alive while there are any. */
const TICK_MS = 100;

const listeners = new Set<(nowMs: number) => void>();
let timer: NodeJS.Timeout | undefined;
let [earlierMs, latestMs] = [0, 0];

function tick(): void {
  [earlierMs, latestMs] = [latestMs, performance.now()];
  for (const listener of listeners) listener(latestMs);
}

/** Calls `listener` on every tick, until the returned function is called. */
export function onTick(listener: (nowMs: number) => void): () => void {
  if (listeners.size === 0) {
    [earlierMs, latestMs] = [performance.now(), performance.now()];
    timer = setInterval(tick, TICK_MS);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) clearInterval(timer);
  };
}

/**
 * Returns the time of the tick before the last one. If this process was frozen, data that it reads
 * now may have arrived as early as that, so a new lease is counted from then.
 */
export function lastKnownAwakeMs(): number {
  return earlierMs;
}
