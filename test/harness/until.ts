import { setTimeout as sleep } from 'node:timers/promises';

const PAUSE_MS = { least: 20, most: 500 };

/**
 * Waits for a truthy result, and returns it. A throw counts as not yet. It pauses for as long as the
 * last probe took, so that a probe which runs a command does not keep a core busy.
 */
export async function until<T>(
  what: string,
  probe: () => T | Promise<T>,
  withinMs = 60_000,
): Promise<NonNullable<Exclude<T, false>>> {
  let cause: unknown;
  for (const deadline = Date.now() + withinMs; Date.now() < deadline; ) {
    const started = Date.now();
    try {
      const result = await probe();
      if (result) return result as NonNullable<Exclude<T, false>>;
    } catch (error) {
      cause = error;
    }
    await sleep(Math.min(Math.max(Date.now() - started, PAUSE_MS.least), PAUSE_MS.most));
  }
  throw new Error(`gave up waiting until ${what}`, { cause });
}

export async function gather<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Calls `work` for 0 to `count - 1`, starting them in order, with `width` in flight. */
export async function inFlight(
  width: number,
  count: number,
  work: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}
