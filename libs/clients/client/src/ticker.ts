/** One timer for every stream in the process. It keeps the process alive while there are any. */
const TICK_MS = 100;

const listeners = new Set<(nowMs: number) => void>();
let timer: NodeJS.Timeout | undefined;
let [earlierMs, latestMs] = [0, 0];

function tick(): void {
  [earlierMs, latestMs] = [latestMs, performance.now()];
  for (const listener of listeners) listener(latestMs);
}

/** Returns the way to stop. */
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

/** The tick before the last. If this process was frozen, what it reads now may date from then. */
export function lastKnownAwakeMs(): number {
  return earlierMs;
}
