import {
  BUCKETS,
  Bucket,
  type Bus,
  expiryKey,
  lastSequence,
  readPage,
  readRange,
  SAVE_RETRY_MS,
  type StoredRecord,
  store,
  subjectOf,
  UndecodableError,
} from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { retrying } from '@waggle/nats';
import { Conversation, ConversationExpiry } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { CONVERSATIONS, conversationSubject, membershipSubject } from './conversation-keys.ts';

interface Cached {
  readonly state: Conversation;
  /** What the bucket was last seen to hold. */
  saved: { revision: number; lastOrdinal: number };
  /** Members whose key in the index of memberships has yet to be written. */
  unindexed: string[];
}

/** The cache is measured in members, since they make up most of a conversation's state. */
const CACHE_SIZE = 100_000;
const CONCURRENT_CALLS = 32;
const KEYS_PER_READ = 1000;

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
  private savedExpirySequence = 0;
  /** While the expiry sweep examines a page, this collects the conversations that change. */
  changes: Set<string> | undefined;

  private constructor(
    private readonly bus: Bus,
    private readonly partition: number,
    private readonly bucket: Bucket<Conversation>,
    private readonly expiries: Bucket<ConversationExpiry>,
    public expiry: ConversationExpiry,
  ) {}

  static async open(bus: Bus, partition: number): Promise<ConversationStore> {
    const bucket = await Bucket.open(bus, BUCKETS.conversations, Conversation);
    const expiries = await Bucket.open(bus, BUCKETS.cluster, ConversationExpiry);
    const { value = ConversationExpiry.create() } = await expiries.get(expiryKey(partition));
    return new ConversationStore(bus, partition, bucket, expiries, value);
  }

  /**
   * Loads these conversations, and returns a lookup that is valid until the next call. The lookup
   * gives undefined for a conversation whose stored state is damaged, so that it blocks no other.
   */
  async load(ids: string[]): Promise<(id: string) => Conversation | undefined> {
    const loaded = new Map<string, Cached>();
    const missing = new Set<string>();
    for (const id of ids) {
      const cached = this.unsaved.get(id) ?? this.cache.get(id);
      // A cached one that seems to have expired may have been written again by the sweep.
      if (cached && !this.isSwept(id, cached)) loaded.set(id, cached);
      else missing.add(id);
    }
    if (missing.size > 0) {
      await pLimit(CONCURRENT_CALLS).map(missing, async (id) => {
        const stored = await this.bucket.get(id).catch((error: unknown) => {
          if (!(error instanceof UndecodableError)) throw error;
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

  /** Whether a conversation has expired. It must be one that the last `load` brought in. */
  hasExpired(id: string): boolean {
    const cached = this.loaded.get(id);
    return !!cached && this.isSwept(id, cached);
  }

  /** Returns copies of these conversations, in the order asked for. An expired one is empty. */
  async describe(ids: string[]): Promise<Map<string, Conversation>> {
    const find = await this.load(ids);
    return new Map(ids.map((id) => [id, Conversation.create(this.hasExpired(id) ? {} : find(id))]));
  }

  /**
   * Returns a conversation's live state, which the caller must read at once. Unlike `load`, it may
   * be called at any time, and it fills no cache.
   */
  async peek(id: string): Promise<Conversation | undefined> {
    const cached = this.unsaved.get(id) ?? this.cache.peek(id);
    return cached?.state ?? (await this.bucket.get(id)).value;
  }

  /** Like `peek` for many, leaving out those that have expired. A state may be a moment old. */
  async *peekAll(ids: string[]): AsyncGenerator<[string, Conversation]> {
    for (let at = 0; at < ids.length; at += KEYS_PER_READ) {
      const some = ids.slice(at, at + KEYS_PER_READ);
      const query = { multi_last: some.map(conversationSubject) };
      const page = await retrying(() => readPage(this.bus, CONVERSATIONS.stream, query));
      const records = new Map(page.map((record) => [subjectOf(record), record]));
      for (const id of some) {
        const found = await this.findAmong(records, id).catch((error: unknown) => {
          if (error instanceof WaggleError) throw error;
        });
        if (found && !this.isSwept(id, found)) yield [id, found.state];
      }
    }
  }

  /** Marks a loaded conversation, and its new members, to be saved at the next checkpoint. */
  changed(id: string, joined: string[]): void {
    const cached = this.require(id);
    cached.unindexed.push(...joined);
    this.unsaved.set(id, cached);
    this.changes?.add(id);
  }

  /** The conversations here that the principal has joined, in order. It may have left some. */
  async joinedBy(principal: string): Promise<string[]> {
    const recent = [...this.unsaved].flatMap(([id, { unindexed }]) =>
      unindexed.includes(principal) ? id : [],
    );
    const ids = new Set(recent);
    const { bus, partition } = this;
    const { stream } = CONVERSATIONS;
    const prefix = membershipSubject(partition, principal, '');
    for await (const page of readRange(
      bus,
      stream,
      0,
      await lastSequence(bus, stream),
      `${prefix}*`,
    ))
      for (const record of page) ids.add(subjectOf(record).slice(prefix.length));
    return [...ids].sort();
  }

  /** Copies the changed conversations now, and returns a function that saves those copies. */
  snapshot(): (signal: AbortSignal) => Promise<void> {
    const { expiry } = this;
    const copies = [...this.unsaved].map(([id, cached]) => ({
      id,
      cached,
      copy: Conversation.fromPartial(cached.state),
      joined: [...cached.unindexed],
    }));
    return async (signal) => {
      await pLimit(CONCURRENT_CALLS).map(copies, async ({ id, cached, copy, joined }) => {
        // The index of memberships is written first, because a replay skips the entries that the
        // saved state already covers, and so would never write it.
        for (const member of new Set(joined))
          await store(this.bus, membershipSubject(this.partition, member, id), new Uint8Array());
        cached.unindexed.splice(0, joined.length);
        const known = { ...cached.saved, value: Conversation.create(cached.saved) };
        // An earlier owner may still be saving its own, older copy. The newer copy wins.
        const newer = (stored?: Conversation): Conversation | undefined =>
          stored && stored.lastOrdinal >= copy.lastOrdinal ? undefined : copy;
        const { value = copy, revision } = await this.bucket.update(id, newer, { known });
        cached.saved = { revision, lastOrdinal: value.lastOrdinal };
        if (cached.state.lastOrdinal !== copy.lastOrdinal) return;
        this.unsaved.delete(id);
        this.cache.set(id, cached);
      });
      // Saving the expiry position allows the swept records to be deleted. It comes last, because
      // only now does no replay need them.
      if (expiry.sequence <= this.savedExpirySequence) return;
      await this.expiries.update(
        expiryKey(this.partition),
        (stored) => (stored && stored.sequence >= expiry.sequence ? undefined : expiry),
        { withinMs: SAVE_RETRY_MS, signal },
      );
      this.savedExpirySequence = expiry.sequence;
    };
  }

  /**
   * Whether the expiry sweep has passed this record without rewriting it, and it is unchanged
   * since.
   */
  private isSwept(
    id: string,
    { state, saved: { revision } }: Pick<Cached, 'state' | 'saved'>,
  ): boolean {
    const { sequence, beforeMs } = this.expiry;
    return (
      revision > 0 && revision <= sequence && state.lastAtMs < beforeMs && !this.unsaved.has(id)
    );
  }

  /**
   * Finds a conversation in a page that was read from any replica, and asks the leader if it is
   * missing there. Throws if its state is damaged.
   */
  private async findAmong(
    records: Map<string, StoredRecord>,
    id: string,
  ): Promise<Pick<Cached, 'state' | 'saved'> | undefined> {
    const changed = this.unsaved.get(id);
    if (changed) return changed;
    const record = records.get(conversationSubject(id));
    const { value, revision } = record
      ? { value: Conversation.decode(record.data), revision: record.sequence }
      : await this.bucket.get(id);
    return value && { state: value, saved: { revision, lastOrdinal: value.lastOrdinal } };
  }

  private require(id: string): Cached {
    const cached = this.loaded.get(id);
    if (!cached) throw new Error(`conversation ${id} was not loaded`);
    return cached;
  }
}
