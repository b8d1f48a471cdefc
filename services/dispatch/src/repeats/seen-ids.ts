import { DIGEST_LENGTH } from '@waggle/model';
import type { DispatchCheckpoint, SeenIds as StoredIds } from '@waggle/protocol';
import { DigestRing } from './digest-ring.ts';

type Snapshot = Pick<DispatchCheckpoint, 'keys' | 'requests'>;

const MINUTE_MS = 60_000;
export const KEY_WINDOW_MS = 24 * 60 * MINUTE_MS;
const REQUEST_WINDOW_MS = 10 * MINUTE_MS;
export const WINDOW_SIZE = 100_000;

/**
 * The message ids that a partition has accepted lately, by which it recognises repeated sends. Ids
 * from idempotency keys have a window of their own, so that ordinary traffic cannot push them out.
 * Time is the broker's, so a repeat is still recognised when dispatch reads it long afterwards.
 */
export class SeenIds {
  private readonly keys: Window;
  private readonly requests: Window;

  constructor({ keys, requests }: Snapshot) {
    this.keys = new Window(KEY_WINDOW_MS, keys);
    this.requests = new Window(REQUEST_WINDOW_MS, requests);
  }

  get size(): number {
    return this.keys.size + this.requests.size;
  }

  has(id: string, keyed: boolean, nowMs: number): boolean {
    return (keyed ? this.keys : this.requests).has(id, nowMs);
  }

  add(id: string, keyed: boolean, atMs: number): void {
    (keyed ? this.keys : this.requests).add(id, atMs);
  }

  /**
   * Drops the ids that are too old, and returns whether there were any. An idle partition needs
   * this, because no new message comes to push them out.
   */
  forget(nowMs: number): boolean {
    const before = this.size;
    this.keys.forget(nowMs);
    this.requests.forget(nowMs);
    return this.size < before;
  }

  snapshot(): Snapshot {
    return { keys: this.keys.snapshot(), requests: this.requests.snapshot() };
  }
}

const SLICE_SIZE = 1000;

/**
 * A sliding window of ids. It forgets a slice at a time, so it holds a little more than it promises
 * and never less.
 */
class Window {
  private readonly ring = new DigestRing(WINDOW_SIZE + 2 * SLICE_SIZE);
  /** Oldest first, each with the number of its first digest. */
  private readonly slices: { atMs: number; first: number }[] = [];

  constructor(
    private readonly spanMs: number,
    stored: StoredIds[],
  ) {
    for (const { atMs, digests } of stored)
      for (let end = DIGEST_LENGTH; end <= digests.length; end += DIGEST_LENGTH)
        this.add(digests, atMs, end);
  }

  get size(): number {
    return this.ring.next - this.firstOf(0);
  }

  has(id: string, nowMs: number): boolean {
    this.forget(nowMs);
    return this.ring.has(id, this.firstOf(0));
  }

  add(text: string, atMs: number, end?: number): void {
    this.forget(atMs);
    const { ring, slices } = this;
    const slice = slices.at(-1);
    if (!slice || ring.next - slice.first >= SLICE_SIZE || atMs >= slice.atMs + MINUTE_MS)
      slices.push({ atMs, first: ring.next });
    ring.add(text, end);
  }

  snapshot(): StoredIds[] {
    return this.slices.map(({ atMs, first }, i) => ({
      atMs,
      digests: this.ring.text(first, this.firstOf(i + 1)),
    }));
  }

  private firstOf(slice: number): number {
    return this.slices[slice]?.first ?? this.ring.next;
  }

  forget(nowMs: number): void {
    for (let oldest = this.slices[0]; oldest; oldest = this.slices[0]) {
      const surplus = this.ring.next - this.firstOf(1) >= WINDOW_SIZE;
      if (!surplus && oldest.atMs + MINUTE_MS + this.spanMs > nowMs) return;
      this.slices.shift();
    }
  }
}
