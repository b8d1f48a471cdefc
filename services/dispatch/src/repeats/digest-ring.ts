import { randomInt } from 'node:crypto';
import { DIGEST_LENGTH } from '@waggle/model';

/** The hash is randomised, so that a sender cannot choose keys that all share one chain. */
const MULTIPLIER = 2 * randomInt(2 ** 20, 2 ** 30) + 1;

/**
 * A ring buffer of the latest ids' digests, kept outside the JavaScript heap and numbered in the
 * order added. Each digest links to the previous one with the same hash. A lookup follows those
 * links no further back than a given number, so forgetting old digests takes no work.
 */
export class DigestRing {
  /** The number that the next digest gets. Numbers start at 1. */
  next = 1;
  private readonly digests: Buffer;
  private readonly latest: Float64Array;
  private readonly previous: Float64Array;

  constructor(private readonly capacity: number) {
    this.digests = Buffer.alloc(capacity * DIGEST_LENGTH);
    this.latest = new Float64Array(capacity);
    this.previous = new Float64Array(capacity);
  }

  /** Adds the digest that ends at `end` in `text`, overwriting the oldest once the ring is full. */
  add(text: string, end = text.length): void {
    const [slot, chain] = [this.next % this.capacity, this.chainOf(text, end)];
    for (let i = 0; i < DIGEST_LENGTH; i++)
      this.digests[slot * DIGEST_LENGTH + i] = text.charCodeAt(end - DIGEST_LENGTH + i);
    this.previous[slot] = this.latest[chain] as number;
    this.latest[chain] = this.next++;
  }

  has(id: string, oldest: number): boolean {
    const start = id.length - DIGEST_LENGTH;
    for (let number = this.latest[this.chainOf(id, id.length)] as number; number >= oldest; ) {
      const slot = number % this.capacity;
      let same = 0;
      while (
        same < DIGEST_LENGTH &&
        this.digests[slot * DIGEST_LENGTH + same] === id.charCodeAt(start + same)
      )
        same++;
      if (same === DIGEST_LENGTH) return true;
      number = this.previous[slot] as number;
    }
    return false;
  }

  /** Returns the digests numbered from `from` up to but not including `to`, joined together. */
  text(from: number, to: number): string {
    const start = (from % this.capacity) * DIGEST_LENGTH;
    const end = start + (to - from) * DIGEST_LENGTH;
    return (
      this.digests.toString('latin1', start, end) +
      this.digests.toString('latin1', 0, end - this.digests.length)
    );
  }

  private chainOf(text: string, end: number): number {
    let hash = 0;
    for (let at = end - DIGEST_LENGTH; at < end; at++)
      hash = Math.imul(hash ^ text.charCodeAt(at), MULTIPLIER);
    return (hash >>> 8) % this.capacity;
  }
}
