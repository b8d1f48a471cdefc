import { setTimeout as sleep } from 'node:timers/promises';

/** Waits for a truthy result, and returns it. A throw counts as not yet. */
export async function until<T>(
  what: string,
  probe: () => T | Promise<T>,
  withinMs = 60_000,
): Promise<NonNullable<Exclude<T, false>>> {
  let cause: unknown;
  for (const deadline = Date.now() + withinMs; Date.now() < deadline; await sleep(20)) {
    try {
      const result = await probe();
      if (result) return result as NonNullable<Exclude<T, false>>;
    } catch (error) {
      cause = error;
    }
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
