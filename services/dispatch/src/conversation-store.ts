import {
  BUCKETS,
  Bucket,
  type Bus,
  bucketStream,
  listSubjects,
  store,
  Undecodable,
} from '@waggle/bus';
import { Conversation } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';

interface Cached {
  readonly state: Conversation;
  /** What the bucket was last seen to hold. */
  saved: { revision: number; lastOrdinal: number };
  /** Members whose key in the index of memberships has yet to be written. */
  unindexed: string[];
}

/** In members, which are what a conversation's state is made of. */
const CACHE_SIZE = 100_000;
const CONCURRENT_CALLS = 32;
const STREAM = bucketStream(BUCKETS.conversations);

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

  private constructor(
    private readonly bus: Bus,
    private readonly partition: number,
    private readonly bucket: Bucket<Conversation>,
  ) {}

  static async open(bus: Bus, partition: number): Promise<ConversationStore> {
    return new ConversationStore(
      bus,
      partition,
      await Bucket.open(bus, BUCKETS.conversations, Conversation),
    );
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
        const cached = {
          state: value,
          saved: { revision, lastOrdinal: value.lastOrdinal },
          unindexed: [],
        };
        loaded.set(id, cached);
        this.cache.set(id, cached);
      });
    }
    this.loaded = loaded;
    return (id) => loaded.get(id)?.state;
  }

  /** Copies, in the order asked for. */
  async describe(ids: string[]): Promise<Map<string, Conversation>> {
    const find = await this.load(ids);
    return new Map(ids.map((id) => [id, Conversation.create(find(id))]));
  }

  changed(id: string, joined: string[]): void {
    const cached = this.require(id);
    cached.unindexed.push(...joined);
    this.unsaved.set(id, cached);
  }

  /** Every conversation here that the principal has ever joined, in order. */
  async joinedBy(principal: string): Promise<string[]> {
    const recent = [...this.unsaved].flatMap(([id, { unindexed }]) =>
      unindexed.includes(principal) ? id : [],
    );
    const prefix = this.membershipSubject(principal, '');
    const stored = await listSubjects(this.bus, STREAM.stream, `${prefix}*`);
    return [
      ...new Set([...recent, ...stored.map((subject) => subject.slice(prefix.length))]),
    ].sort();
  }

  /** Copies the changed conversations now, and returns the way to save those copies. */
  snapshot(): () => Promise<void> {
    const copies = [...this.unsaved].map(([id, cached]) => ({
      id,
      cached,
      copy: Conversation.fromPartial(cached.state),
      joined: [...cached.unindexed],
    }));
    return async () => {
      await pLimit(CONCURRENT_CALLS).map(copies, async ({ id, cached, copy, joined }) => {
        // The index goes first, since a replay passes over what the saved state already holds.
        for (const member of joined)
          await store(this.bus, this.membershipSubject(member, id), new Uint8Array());
        cached.unindexed.splice(0, joined.length);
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

  private membershipSubject(principal: string, id: string): string {
    return STREAM.subject.replace(
      '>',
      `member.${this.partition}.${principal.replace('~', '=')}.${id}`,
    );
  }

  private require(id: string): Cached {
    const cached = this.loaded.get(id);
    if (!cached) throw new Error(`conversation ${id} was not loaded`);
    return cached;
  }
}
