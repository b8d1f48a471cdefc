import { TRAFFIC } from '@waggle/api';
import { type Receipt, Stage, TrafficSlice } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';

const MAX_OWNERS = 1000;

/**
 * Counts each owner's messages over the last few minutes, for the console's charts. The counts are
 * only in memory, and are lost when the partition moves.
 */
export class Traffic {
  private readonly owners = new LRUCache<string, Map<number, TrafficSlice>>({
    maxSize: MAX_OWNERS,
    sizeCalculation: () => 1,
  });

  record(owner: string, { stage, run, atMs, attempt }: Receipt): void {
    if (!run) return;
    if (stage === Stage.HANDLED) this.sliceAt(owner, atMs).handled += run.last - run.first + 1;
    else if (stage === Stage.IN_PROGRESS && attempt === 1) {
      const slice = this.sliceAt(owner, atMs);
      const waitMs = Math.max(0, atMs - run.fromMs);
      slice.turns++;
      slice.waitMs += waitMs;
      slice.longestWaitMs = Math.max(slice.longestWaitMs, waitMs);
    }
  }

  of(owner: string): Map<number, TrafficSlice> {
    return this.owners.get(owner) ?? new Map();
  }

  private sliceAt(owner: string, atMs: number): TrafficSlice {
    const slices = this.of(owner);
    const number = Math.floor(atMs / TRAFFIC.sliceMs);
    const known = slices.get(number);
    if (known) return known;
    for (const old of slices.keys()) if (old < number - TRAFFIC.slices) slices.delete(old);
    const slice = TrafficSlice.create();
    this.owners.set(owner, slices.set(number, slice));
    return slice;
  }
}
