import type { Conversation, Entry } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { Inboxes } from '../inbox/inboxes.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { pageOf } from '../ledger/subjects.ts';
import { withRulings } from '../ledger/with-rulings.ts';
import { ConversationTail, type HistoryQuery } from './conversation-tail.ts';

/** The cache's size, shared equally among all partitions. */
const CACHE_BYTES = 32 * 1024 * 1024;
/** How many entries are kept before the next turn's. A history has at most 100 messages. */
const KEPT_ENTRIES = 128;
/** A turn that is further behind than this gets its history from the ledger. */
const MAX_ENTRIES = 100_000;
/** A tail is weighed again once it has grown or shrunk by this much. */
const WEIGHT_STEP_BYTES = 1024;

interface Cached {
  readonly tail: ConversationTail;
  readonly bytes: number;
}

/** The tails of a partition's recently active conversations. */
export class TailCache {
  private readonly tails: LRUCache<string, Cached>;

  constructor(
    partitions: number,
    private readonly ledger: Ledger,
    private readonly inboxes: Inboxes,
  ) {
    this.tails = new LRUCache({
      maxSize: Math.ceil(CACHE_BYTES / partitions),
      sizeCalculation: ({ bytes }) => bytes,
    });
  }

  /** Returns a conversation's tail, which is empty if it was not cached. */
  of(conversation: string): ConversationTail {
    const cached = this.tails.get(conversation);
    const tail = cached?.tail ?? new ConversationTail();
    const { bytes } = tail;
    if (!cached || Math.abs(bytes - cached.bytes) > WEIGHT_STEP_BYTES)
      this.tails.set(conversation, { tail, bytes });
    return tail;
  }

  /** Every entry of the outbound log must come here, in order. */
  add(entry: Entry): void {
    const tail = this.of(entry.conversation);
    tail.add(entry);
    if (entry.ordinal % KEPT_ENTRIES === 0)
      tail.trimBefore(
        Math.max(this.nextTurnAt(tail, entry) - KEPT_ENTRIES, tail.last - MAX_ENTRIES),
      );
  }

  /**
   * Answers a query from a tail, first extending it from the ledger as far as that needs. Returns
   * undefined if it cannot. `described` is the conversation as dispatch has just given it.
   */
  async load(
    id: string,
    described: Conversation,
    query: HistoryQuery,
  ): Promise<number[] | undefined> {
    const { ledger } = this;
    const { lastOrdinal, expiredThrough } = described;
    const tail = this.of(id);
    // A later entry that the ledger has and the tail lacks was added before the tail was evicted.
    if (!ledger.recentLocation(id, lastOrdinal + 1)) tail.startAfter(lastOrdinal);
    if (tail.first === 0 || tail.last < lastOrdinal) return undefined;
    tail.describe(described);

    let pages: number[] | undefined;
    for (const { revision } = tail; ; ) {
      // Even a history of no messages needs the last entry, for its time.
      const ordinals = tail.length > 0 && tail.select(query);
      if (ordinals) return ordinals;
      if (tail.isWhole || tail.last - Math.min(tail.first, query.othersBefore) > MAX_ENTRIES)
        return undefined;
      pages ??= (await ledger.pageNumbers(id)).filter((page) => page >= pageOf(expiredThrough + 1));
      const page = pages.findLast((number) => number <= pageOf(tail.first - 1));
      pages = pages.filter((number) => number < (page ?? 0));
      const stored = page === undefined ? [] : await ledger.page(id, page);
      const entries = await Promise.all(
        stored
          .filter(({ ordinal }) => ordinal > expiredThrough)
          .map((entry) => withRulings(ledger, id, entry)),
      );
      if (
        tail.revision !== revision ||
        tail.first - (entries[0]?.ordinal ?? tail.first) > MAX_ENTRIES
      )
        return undefined;
      tail.prepend(entries);
      if (pages.length === 0) tail.isWhole = true;
      if (this.of(id) !== tail) return undefined;
    }
  }

  /**
   * The first ordinal that the entry's sender or recipients have yet to handle. A backlog counts
   * only while some connection takes contexts, so that otherwise it costs no memory.
   */
  private nextTurnAt(tail: ConversationTail, { conversation, ordinal, content }: Entry): number {
    const routing = content?.$case === 'posted' ? content.value.routing : undefined;
    if (!routing || tail.readers.size === 0) return ordinal;
    const parties = [routing.sender, ...routing.recipients.map(({ principal }) => principal)];
    return Math.min(
      ...parties.map(
        (party) => this.inboxes.find(party, conversation)?.pending.list[0]?.first ?? ordinal,
      ),
    );
  }
}
