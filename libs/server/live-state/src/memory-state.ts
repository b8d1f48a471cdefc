import { LRUCache } from 'lru-cache';
import {
  type Allowance,
  type Charge,
  GLOBAL_KEY,
  type LiveState,
  REMEMBER_MS,
  SLICE_MS,
  SLICES,
} from './live-state.ts';

const MAX_RATE_KEYS = 200_000;
const MAX_VALUE_BYTES = 128 * 1024 * 1024;

/** What one rate key may still send in the current minute. */
interface Window {
  readonly room: number;
  /** How long until there is more room. */
  readonly waitMs: number;
  take(count: number): void;
}

const UNLIMITED: Window = { room: Number.POSITIVE_INFINITY, waitMs: 0, take: () => undefined };

/** Live state in memory: for a single process, and for any replica while Redis is unreachable. */
export class MemoryState implements LiveState {
  /** Counts by slice. */
  private readonly rates = new LRUCache<string, Map<number, number>>({
    maxSize: MAX_RATE_KEYS,
    sizeCalculation: () => 1,
  });
  private readonly charged = new LRUCache<string, true>({
    maxSize: MAX_RATE_KEYS,
    sizeCalculation: () => 1,
    ttl: REMEMBER_MS,
  });
  private readonly replicas = new LRUCache<string, string[]>({ max: 100, ttl: 1 });
  private readonly values = new LRUCache<string, Uint8Array>({
    maxSize: MAX_VALUE_BYTES,
    sizeCalculation: (value, key) => value.buffer.byteLength + key.length + 200,
    ttl: 1,
  });

  async charge(charges: Charge[], global = 0): Promise<Allowance[]> {
    return charges.map(({ key, count, limit, atMs, id }) => {
      if (id && this.charged.has(id)) return { admitted: count, retryAfterMs: 0 };
      const own = this.window(key, limit, atMs);
      const everyone = this.window(GLOBAL_KEY, global, atMs);
      const admitted = Math.max(0, Math.min(count, own.room, everyone.room));
      if (admitted > 0) for (const window of [own, everyone]) window.take(admitted);
      if (admitted === count) {
        if (id) this.charged.set(id, true);
        return { admitted, retryAfterMs: 0 };
      }
      if (everyone.room < own.room)
        return { admitted, retryAfterMs: everyone.waitMs, overGlobal: true };
      return { admitted, retryAfterMs: own.waitMs };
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

  async append(key: string, bytes: Uint8Array, ttl: number): Promise<void> {
    const value = this.values.get(key);
    if (!value) return;
    const length = value.length + bytes.length;
    // The buffer has room to spare, so that most appends copy only what they add. What an earlier
    // `get` returned still ends where it did.
    const fits = length <= value.buffer.byteLength;
    const longer = new Uint8Array(
      fits ? value.buffer : new ArrayBuffer(Math.ceil(1.5 * length)),
      0,
      length,
    );
    if (!fits) longer.set(value);
    longer.set(bytes, value.length);
    this.values.set(key, longer, { ttl });
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return this.values.get(key);
  }

  async whyNotShared(): Promise<string> {
    return 'No Redis is configured. Set redis.url.';
  }

  close(): void {}

  private window(key: string, limit: number, atMs: number): Window {
    if (limit === 0) return UNLIMITED;
    const slices = this.rates.get(key) ?? new Map<number, number>();
    if (slices.size === 0) this.rates.set(key, slices);
    const now = Math.floor(atMs / SLICE_MS);
    let room = limit;
    let oldest = now;
    for (const [slice, charged] of slices) {
      if (slice < now - 2 * SLICES) slices.delete(slice);
      if (Math.abs(slice - now) > SLICES) continue;
      room -= charged;
      oldest = Math.min(oldest, slice);
    }
    return {
      room,
      waitMs: (oldest + SLICES + 1) * SLICE_MS - atMs,
      take: (count) => slices.set(now, (slices.get(now) ?? 0) + count),
    };
  }
}
