import { LRUCache } from 'lru-cache';
import { type Allowance, type Charge, type LiveState, SLICE_MS, SLICES } from './live-state.ts';

const MAX_RATE_KEYS = 200_000;
const MAX_VALUE_BYTES = 128 * 1024 * 1024;

/** For a single process, and for any replica while Redis is away. */
export class MemoryState implements LiveState {
  /** Counts by slice. */
  private readonly rates = new LRUCache<string, Map<number, number>>({
    maxSize: MAX_RATE_KEYS,
    sizeCalculation: () => 1,
  });
  private readonly replicas = new LRUCache<string, string[]>({ max: 100, ttl: 1 });
  private readonly values = new LRUCache<string, Uint8Array>({
    maxSize: MAX_VALUE_BYTES,
    sizeCalculation: (value, key) => value.length + key.length + 200,
    ttl: 1,
  });

  async charge(charges: Charge[]): Promise<Allowance[]> {
    return charges.map(({ key, count, limit, atMs }) => {
      let slices = this.rates.get(key);
      if (!slices) {
        slices = new Map();
        this.rates.set(key, slices);
      }
      const now = Math.floor(atMs / SLICE_MS);
      let used = 0;
      let oldest = now;
      for (const [slice, charged] of slices) {
        if (slice < now - 2 * SLICES) slices.delete(slice);
        if (Math.abs(slice - now) > SLICES) continue;
        used += charged;
        oldest = Math.min(oldest, slice);
      }
      const admitted = Math.max(0, Math.min(count, limit - used));
      if (admitted > 0) slices.set(now, (slices.get(now) ?? 0) + admitted);
      return {
        admitted,
        retryAfterMs: admitted < count ? (oldest + SLICES + 1) * SLICE_MS - atMs : 0,
      };
    });
  }

  async announce(replica: string, principals: string[], ttl: number): Promise<void> {
    this.replicas.set(replica, principals, { ttl });
  }

  async present(): Promise<Set<string>> {
    return new Set([...this.replicas.values()].flat());
  }

  async put(key: string, value: Uint8Array | undefined, ttl: number): Promise<void> {
    // A copy, so that a small value does not keep the whole frame that it came in.
    this.values.set(key, value && new Uint8Array(value), { ttl });
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return this.values.get(key);
  }

  async isShared(): Promise<boolean> {
    return false;
  }

  close(): void {}
}
