/** A backup copies the streams one after another, so nothing may be trimmed from them meanwhile. */
import { hasCode, WaggleError } from '@waggle/model';
import { TrimHold } from '@waggle/protocol';
import type { Connection } from '../connection/connection.ts';
import { BUCKETS } from '../layout.ts';
import { Bucket } from './bucket.ts';

const HOLD_KEY = 'hold';
/** It lapses by itself if the backup dies, and is long enough to forgive a wrong clock. */
const HOLD_MS = 10 * 60_000;
const RENEW_MS = 60_000;

const openHolds = (connection: Connection): Promise<Bucket<TrimHold>> =>
  Bucket.open(connection, BUCKETS.cluster, TrimHold, { disposable: true });

/**
 * Ask after committing whatever makes the trim safe, and just before trimming. The answer is no while
 * the holds cannot be read.
 */
export async function mayTrim(connection: Connection): Promise<boolean> {
  try {
    const { value } = await (await openHolds(connection)).get(HOLD_KEY);
    return [...(value?.untilMs.values() ?? [])].every((untilMs) => untilMs < Date.now());
  } catch (error) {
    if (hasCode(error, 'unavailable')) return false;
    throw error;
  }
}

/** Holds all trimming during `work`, which calls `checkHeld` at its end to be sure that the hold never lapsed. */
export async function withoutTrimming<T>(
  connection: Connection,
  work: (checkHeld: () => void) => Promise<T>,
): Promise<T> {
  const bucket = await openHolds(connection);
  const hold = (forMs: number, withinMs: number): Promise<unknown> =>
    bucket.update(
      HOLD_KEY,
      (current) => {
        const others = [...(current?.untilMs ?? [])].filter(([, untilMs]) => untilMs > Date.now());
        return { untilMs: new Map([...others, [connection.id, Date.now() + forMs]]) };
      },
      { withinMs },
    );
  await hold(HOLD_MS, RENEW_MS);
  let heldAt = Date.now();
  let lapsed = false;
  const hasLapsed = (): boolean => lapsed || Date.now() - heldAt > HOLD_MS / 2;
  const timer = setInterval(async () => {
    const renewed = await hold(HOLD_MS, RENEW_MS / 2).catch(() => undefined);
    lapsed = hasLapsed();
    if (renewed) heldAt = Date.now();
  }, RENEW_MS);
  try {
    return await work(() => {
      if (!hasLapsed()) return;
      throw new WaggleError(
        'unavailable',
        'There is no backup: it lost touch with the brokers for minutes, so records may have been trimmed meanwhile. Run it again.',
      );
    });
  } finally {
    clearInterval(timer);
    await hold(-HOLD_MS, 10_000).catch(() => undefined);
  }
}

/** For a restored store, which has the hold of the backup that it came from. */
export async function clearTrimHolds(connection: Connection): Promise<void> {
  await (await openHolds(connection)).update(HOLD_KEY, () => TrimHold.create());
}
