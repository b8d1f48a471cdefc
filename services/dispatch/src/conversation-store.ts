import { BUCKETS, Bucket, type Bus, Undecodable } from '@waggle/bus';
import { Conversation } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';

interface Cached {
  readonly state: Conversation;
  /** What the bucket was last seen to hold. */
  saved: { revision: number; lastOrdinal: number };
}

/** In members, which are what a conversation's state is made of. */
const CACHE_SIZE = 100_000;
const CONCURRENT_CALLS = 32;

/**
 * A partition's conversations. Changed ones stay in memory until a checkpoint writes them to the
 * bucket, and the rest are read when they are needed, so neither memory nor recovery grows with
 * the number that have ever existed. Calls to `load` and `describe` must not overlap.
 */
export class ConversationStore {
  private readonly unsaved = new Map<string, Cached>();
  private readonly cache = new LRUCache<string, Cached>({
    maxSize: CACHE_SIZE,
    sizeCalculation: ({ state }) => 8 + state.members.length,
  });
  private loaded = new Map<string, Cached>();

  private constructor(private readonly bucket: Bucket<Conversation>) {}

  static async open(bus: Bus): Promise<ConversationStore> {
    return new ConversationStore(await Bucket.open(bus, BUCKETS.conversations, Conversation));
  }

  /**
   * Brings these conversations into memory, and returns the way to reach them until the next call.
   * One whose stored state is damaged is undefined, and holds up no other.
   */
  async load(ids: string[]): Promise<(id: string) => Conversation | undefined> {
    const loaded = new Map<string, Cached>();
    const missing = new Set<string>();
    for (const id of ids) {
      const cached = this.unsaved.get(id) ?? this.cache.get(id);
      if (cached) loaded.set(id, cached);
      else missing.add(id);
    }
    if (missing.size > 0) {
      await pLimit(CONCURRENT_CALLS).map(missing, async (id) => {
        const stored = await this.bucket.get(id).catch((error: unknown) => {
          if (!(error instanceof Undecodable)) throw error;
        });
        if (!stored) return;
        const { value = Conversation.create(), revision } = stored;
        const cached = { state: value, saved: { revision, lastOrdinal: value.lastOrdinal } };
        loaded.set(id, cached);
        this.cache.set(id, cached);
      });
    }
    this.loaded = loaded;
    return (id) => loaded.get(id)?.state;
  }

  async describe(id: string): Promise<Conversation> {
    return Conversation.create((await this.load([id]))(id));
  }

  changed(id: string): void {
    this.unsaved.set(id, this.require(id));
  }

  /** Copies the changed conversations now, and returns the way to save those copies. */
  snapshot(): () => Promise<void> {
    const copies = [...this.unsaved].map(([id, cached]) => ({
      id,
      cached,
      copy: Conversation.fromPartial(cached.state),
    }));
    return async () => {
      await pLimit(CONCURRENT_CALLS).map(copies, async ({ id, cached, copy }) => {
        const known = { ...cached.saved, value: Conversation.create(cached.saved) };
        // An earlier owner may still be saving its own, older copy. The later one stands.
        const newer = (stored?: Conversation): Conversation | undefined =>
          stored && stored.lastOrdinal >= copy.lastOrdinal ? undefined : copy;
        const { value = copy, revision } = await this.bucket.update(id, newer, { known });
        cached.saved = { revision, lastOrdinal: value.lastOrdinal };
        if (cached.state.lastOrdinal !== copy.lastOrdinal) return;
        this.unsaved.delete(id);
        this.cache.set(id, cached);
      });
    };
  }

  private require(id: string): Cached {
    const cached = this.loaded.get(id);
    if (!cached) throw new Error(`conversation ${id} was not loaded`);
    return cached;
  }
}
