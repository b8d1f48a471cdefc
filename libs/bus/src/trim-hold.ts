/** A backup copies the streams one after another, so nothing may be trimmed from them meanwhile. */
import { TrimHold } from '@waggle/protocol';
import { Bucket } from './bucket.ts';
import type { Bus } from './bus.ts';
import { BUCKETS } from './layout.ts';

export const HOLD_KEY = 'hold';
/** It lapses by itself if the backup dies, and is long enough to forgive a wrong clock. */
const HOLD_MS = 10 * 60_000;
const RENEW_MS = 60_000;

/** Ask after committing whatever makes the trim safe, and just before trimming. */
export async function mayTrim(bus: Bus): Promise<boolean> {
  const { value } = await (
    await Bucket.open(bus, BUCKETS.cluster, TrimHold, { disposable: true })
  ).get(HOLD_KEY);
  return [...(value?.untilMs.values() ?? [])].every((untilMs) => untilMs < Date.now());
}

export async function withoutTrimming<T>(bus: Bus, work: () => Promise<T>): Promise<T> {
  const bucket = await Bucket.open(bus, BUCKETS.cluster, TrimHold, { disposable: true });
  const hold = (forMs: number): Promise<unknown> =>
    bucket.update(HOLD_KEY, (current) => {
      const others = [...(current?.untilMs ?? [])].filter(([, untilMs]) => untilMs > Date.now());
      return { untilMs: new Map([...others, [bus.id, Date.now() + forMs]]) };
    });
  await hold(HOLD_MS);
  let heldAt = Date.now();
  let lapsed = false;
  const timer = setInterval(async () => {
    const renewed = await hold(HOLD_MS).catch(() => undefined);
    lapsed ||= Date.now() - heldAt > HOLD_MS / 2;
    if (renewed) heldAt = Date.now();
  }, RENEW_MS);
  try {
    const result = await work();
    if (lapsed || Date.now() - heldAt > HOLD_MS / 2) throw new Error('the hold on trimming lapsed');
    return result;
  } finally {
    clearInterval(timer);
    await hold(-HOLD_MS).catch(() => undefined);
  }
}
