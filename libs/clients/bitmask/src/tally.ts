/**
 * The fast way to count votes: straight from packed frames, with no BigInt and no allocation for each.
 *
 * A vote is three 32-bit words, found through an open-addressed table, so a re-vote only overwrites two.
 * Counting adds four bits of a word at a time, in four 8-bit lanes that are emptied before they overflow.
 */
import { FRAME_OFFSETS, MESSAGE_SIZE_BYTES } from './message.ts';
import { BITMASK_WIDTH } from './primitives.ts';

const WORDS = 3;
const NONE = new Int32Array(0);
const LANES = 0x0101_0101;
const LANE_LIMIT = 255;
const GOLDEN_RATIO = 0x9e37_79b1;

export class Tally {
  /**
   * Three words for each vote: the voter's id, and the low and high halves of its mask. Votes are
   * in the order of each voter's first.
   */
  private votes: Int32Array = NONE;
  /**
   * A hash table from voter to vote. Each slot holds an index into `votes` plus 1, or 0 if it is
   * empty. The table is never over half full.
   */
  private table: Int32Array = NONE;
  private shift = 0;
  private count = 0;

  /** `expectedVoters` is only the initial capacity. The tally grows as needed. */
  constructor(expectedVoters = 64) {
    this.reserve(Math.max(expectedVoters, 2));
  }

  get voters(): number {
    return this.count;
  }

  /**
   * Adds the votes in packed frames. With `schemaVersion`, it skips frames of any other version,
   * and returns how many it skipped.
   */
  add(frames: Uint8Array, schemaVersion?: number): number {
    const { length } = frames;
    if (length % MESSAGE_SIZE_BYTES !== 0)
      throw new RangeError(
        `Frames have ${MESSAGE_SIZE_BYTES} bytes each, and ${length} is not a multiple of that.`,
      );
    const view = new DataView(frames.buffer, frames.byteOffset, length);
    const wanted = (schemaVersion ?? 0) | 0;
    const checksVersion = schemaVersion !== undefined;
    const { agentId, schemaVersion: version } = FRAME_OFFSETS;
    let stale = 0;
    for (let at = 0; at < length; at += MESSAGE_SIZE_BYTES) {
      if (checksVersion && view.getInt32(at + version, true) !== wanted) stale++;
      else
        this.set(
          view.getInt32(at + agentId, true),
          view.getInt32(at, true),
          view.getInt32(at + 4, true),
        );
    }
    return stale;
  }

  /** Sets one voter's vote, given as the two 32-bit halves of its mask. */
  set(agentId: number, low: number, high: number): void {
    const slot = this.slotOf(agentId | 0);
    let at = (this.table[slot] as number) - 1;
    if (at < 0) {
      at = WORDS * this.count++;
      this.table[slot] = at + 1;
      this.votes[at] = agentId;
    }
    this.votes[at + 1] = low;
    this.votes[at + 2] = high;
    if (WORDS * this.count === this.votes.length) this.reserve(2 * this.count);
  }

  /** Whether `agentId` has voted, and if the halves of a mask are given, for exactly that mask. */
  has(agentId: number, low?: number, high = 0): boolean {
    const at = (this.table[this.slotOf(agentId | 0)] as number) - 1;
    return (
      at >= 0 &&
      (low === undefined || (this.votes[at + 1] === (low | 0) && this.votes[at + 2] === (high | 0)))
    );
  }

  /** Visits the votes, in the order of each voter's first. All three arguments are unsigned. */
  forEach(visit: (agentId: number, low: number, high: number) => void): void {
    const { votes } = this;
    for (let at = 0; at < WORDS * this.count; at += WORDS)
      visit(
        (votes[at] as number) >>> 0,
        (votes[at + 1] as number) >>> 0,
        (votes[at + 2] as number) >>> 0,
      );
  }

  /** How many voters have each of the 64 bits. */
  counts(): Uint32Array {
    const counts = new Uint32Array(BITMASK_WIDTH);
    for (let first = 0; first < this.count; first += LANE_LIMIT) {
      const end = WORDS * Math.min(first + LANE_LIMIT, this.count);
      for (let half = 0; half < 2; half++)
        this.countHalf(counts, 32 * half, WORDS * first + 1 + half, end);
    }
    return counts;
  }

  /** Removes all votes, and keeps the allocated memory for the next round. */
  clear(): void {
    this.table.fill(0);
    this.count = 0;
  }

  private countHalf(counts: Uint32Array, firstBit: number, start: number, end: number): void {
    const { votes } = this;
    let s0 = 0;
    let s1 = 0;
    let s2 = 0;
    let s3 = 0;
    let s4 = 0;
    let s5 = 0;
    let s6 = 0;
    let s7 = 0;
    for (let at = start; at < end; at += WORDS) {
      const word = votes[at] as number;
      s0 = (s0 + (word & LANES)) | 0;
      s1 = (s1 + ((word >>> 1) & LANES)) | 0;
      s2 = (s2 + ((word >>> 2) & LANES)) | 0;
      s3 = (s3 + ((word >>> 3) & LANES)) | 0;
      s4 = (s4 + ((word >>> 4) & LANES)) | 0;
      s5 = (s5 + ((word >>> 5) & LANES)) | 0;
      s6 = (s6 + ((word >>> 6) & LANES)) | 0;
      s7 = (s7 + ((word >>> 7) & LANES)) | 0;
    }
    const sums = [s0, s1, s2, s3, s4, s5, s6, s7];
    for (let bit = 0; bit < 32; bit++)
      (counts[firstBit + bit] as number) += ((sums[bit & 7] as number) >>> (bit & 24)) & LANE_LIMIT;
  }

  /** Returns the voter's slot in the table, or the empty slot where it would go. */
  private slotOf(agentId: number): number {
    const { table, votes } = this;
    for (
      let slot = Math.imul(agentId, GOLDEN_RATIO) >>> this.shift;
      ;
      slot = (slot + 1) & (table.length - 1)
    ) {
      const entry = table[slot] as number;
      if (entry === 0 || votes[entry - 1] === agentId) return slot;
    }
  }

  /**
   * Allocates room for `voters` and one more, so that `set` can write before it checks for space.
   */
  private reserve(voters: number): void {
    this.shift = Math.clz32(2 * voters + 1);
    // The votes and the table share one allocation, because allocating costs more than filling
    // them.
    const size = WORDS * (voters + 1);
    const both = new Int32Array(size + 2 ** (32 - this.shift));
    both.set(this.votes);
    const votes = both.subarray(0, size);
    this.votes = votes;
    this.table = both.subarray(size);
    for (let at = 0; at < WORDS * this.count; at += WORDS)
      this.table[this.slotOf(votes[at] as number)] = at + 1;
  }
}
