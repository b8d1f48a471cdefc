/**
 * A partition's index: where each conversation's entries are in the outbound log, and each
 * recipient's receipts. It is what lets the logs hold many conversations in one record.
 *
 * Additions stay in memory, and each checkpoint appends them to the ledger stream, a record for
 * each page touched. All of it derives from committed records, so a repeat, even from a former
 * owner, says nothing new. A read takes what is in memory first, as that may be saved meanwhile.
 *
 * Two further indexes keep reads from growing with history: `id-index.ts` and `handled-index.ts`.
 * They are written in the background, and a read is complete with or without them.
 */
import type { Bus, StoredRecord } from '@waggle/bus';
import { append } from '@waggle/model';
import {
  type HandledTimes,
  type IndexEntry,
  LedgerRecord,
  type Receipt,
  Stage,
} from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { HandledGroup } from './handled-group.ts';
import { HandledIndex } from './handled-index.ts';
import { completesBlock } from './id-blocks.ts';
import { IdIndex } from './id-index.ts';
import { IndexQueue } from './index-queue.ts';
import { type EntryLocation, LedgerBuffer } from './ledger-buffer.ts';
import { LedgerStream } from './ledger-stream.ts';
import { PageLists } from './page-lists.ts';
import { pickEntry } from './pick-entry.ts';
import { type LedgerSubjects, ordinalRangeOf, pageOf } from './subjects.ts';

/** The page cache's size, shared equally among all partitions. */
const CACHE_BYTES = 32 * 1024 * 1024;
const CONCURRENT_WRITES = 8;

export class Ledger {
  private current = new LedgerBuffer();
  /** The buffer being saved, or saved last. It is kept because new entries are read most. */
  private previous = new LedgerBuffer();
  private isPreviousSaved = true;
  private readonly stream: LedgerStream;
  private readonly subjects: LedgerSubjects;
  private readonly pageLists: PageLists;
  private readonly indexQueue: IndexQueue;
  private readonly idIndex: IdIndex;
  private readonly handledIndex: HandledIndex;
  /** Stored entry pages, by subject. A fetch is given the ordinal that it must find. */
  private readonly pages: LRUCache<string, Uint8Array[], number>;

  constructor(bus: Bus, partition: number) {
    this.stream = new LedgerStream(bus, partition);
    this.subjects = this.stream.subjects;
    this.pageLists = new PageLists(this.stream, bus.partitions);
    this.indexQueue = new IndexQueue(bus.log);
    this.idIndex = new IdIndex(this.stream, this.indexQueue);
    this.handledIndex = new HandledIndex(this.stream, this.indexQueue);
    this.pages = new LRUCache({
      maxSize: Math.ceil(CACHE_BYTES / bus.partitions),
      sizeCalculation: (records) => records.reduce((sum, { length }) => sum + 250 + length, 500),
      fetchMethod: async (subject, _, { context: ordinal }) => {
        const quick = copies(await this.stream.readQuickly(subject));
        return pickEntry(quick, ordinal) ? quick : copies(await this.stream.read(subject));
      },
      ignoreFetchAbort: true,
    });
  }

  addEntry(conversation: string, entry: IndexEntry): void {
    this.current.addEntry(conversation, entry);
  }

  addReceipt(receipt: Receipt): void {
    this.current.addReceipt(receipt, this.handledTimes(receipt));
  }

  /** Returns an entry's location if it is still in memory. This reads and decodes nothing. */
  recentLocation(conversation: string, ordinal: number): EntryLocation | undefined {
    return (
      this.current.location(conversation, ordinal) ?? this.previous.location(conversation, ordinal)
    );
  }

  /** Returns the entry at an ordinal, or undefined once it has aged out. */
  async entry(conversation: string, ordinal: number): Promise<IndexEntry | undefined> {
    const recent =
      this.current.entry(conversation, ordinal) ?? this.previous.entry(conversation, ordinal);
    if (recent) return recent;
    // An entry never changes, so a cached page is good for all that it has.
    const subject = this.subjects.entries(conversation, pageOf(ordinal));
    const refresh = { context: ordinal, forceRefresh: true };
    return (
      pickEntry(this.pages.get(subject) ?? [], ordinal) ??
      pickEntry((await this.pages.fetch(subject, refresh)) ?? [], ordinal) ??
      // That fetch may have joined one for another ordinal, and so have missed this one.
      (await this.storedEntries(subject)).find((entry) => entry.ordinal === ordinal)
    );
  }

  /** Reads a stored page in one round trip. Its newest entries may be missing. */
  async readPageQuickly(conversation: string, page: number): Promise<IndexEntry[]> {
    const subject = this.subjects.entries(conversation, page);
    const records = await this.stream.readQuickly(subject);
    return this.decode(subject, records).flatMap(({ entries }) => entries);
  }

  /** The conversation's oldest and newest entries in memory, or nothing if it has none there. */
  recentEnds(conversation: string): EntryLocation[] {
    const ordinals = this.recent((buffer) => buffer.ends(conversation));
    return [...ordinals.slice(0, 1), ...ordinals.slice(-1)].flatMap(
      (ordinal) => this.recentLocation(conversation, ordinal) ?? [],
    );
  }

  /** Returns the newest entry with this id that is still in memory. */
  findRecent(conversation: string, id: string): IndexEntry | undefined {
    return this.current.find(conversation, id) ?? this.previous.find(conversation, id);
  }

  /** Searches all of a conversation's pages for an id, outward from one page or newest first. */
  async search(conversation: string, id: string, near?: number): Promise<IndexEntry | undefined> {
    const recent = this.findRecent(conversation, id);
    if (recent) return recent;
    // The first page in memory may have earlier entries that are not.
    const [first, last] = this.recentEnds(conversation).map(({ ordinal }) => pageOf(ordinal));
    const isSearched = (page: number): boolean => page > (first ?? 0) && page <= (last ?? 0);
    const pages = await this.pageNumbers(conversation);
    return this.idIndex.search({
      conversation,
      id,
      pages,
      openPage: this.openPage(conversation, pages),
      near: near ?? pages.at(-1) ?? 0,
      read: async (page) => (isSearched(page) ? [] : this.page(conversation, page)),
    });
  }

  /** Returns the numbers of the conversation's pages, in order. */
  pageNumbers(conversation: string): Promise<number[]> {
    const recent = this.recent((buffer) => buffer.pageNumbers(conversation));
    return this.pageLists.list(conversation, recent);
  }

  /** Returns one page's entries, in order. */
  async page(conversation: string, page: number): Promise<IndexEntry[]> {
    const recent = this.recent((buffer) => buffer.entries(conversation, page));
    const stored = await this.storedEntries(this.subjects.entries(conversation, page));
    return distinct([...stored, ...recent], (entry) => entry.ordinal);
  }

  /** Every recipient's receipts for one message, in order. */
  async receiptsFor(conversation: string, ordinal: number): Promise<Receipt[]> {
    const page = pageOf(ordinal);
    const recent = this.recent((buffer) => buffer.receipts(conversation, page));
    const stored = await this.read(this.subjects.receipts(conversation, page));
    const all = distinct(
      [...stored.flatMap(({ receipts }) => receipts), ...recent],
      (receipt) => receipt.number,
    );
    return all.filter(
      (receipt) =>
        ordinalRangeOf(receipt).first <= ordinal && ordinal <= ordinalRangeOf(receipt).last,
    );
  }

  /** Returns all of an agent's `handled` receipts, in groups not yet read. Some may be repeated. */
  async handledBy(agent: string): Promise<HandledGroup[]> {
    const recent = this.unsaved().flatMap((buffer) => buffer.handledBy(agent));
    return [...(await this.handledIndex.groups(agent)), ...recent];
  }

  /** Closes the current buffer, and returns a function that saves it. Saves must not overlap. */
  snapshot(): (signal: AbortSignal) => Promise<void> {
    const closed = this.current;
    this.previous = closed;
    this.isPreviousSaved = false;
    this.current = new LedgerBuffer();
    this.pageLists.extend((conversation) => closed.pageNumbers(conversation));
    return async (signal) => {
      this.indexQueue.stopOn(signal);
      const records = closed.records(this.subjects);
      const handledSizes = new Map<string, number[]>();
      const write = async (): Promise<void> => {
        for (const [subject, data, agent] of records) {
          signal.throwIfAborted();
          await this.stream.write(subject, data);
          if (agent) append(handledSizes, agent, data.length);
        }
      };
      await Promise.all(Array.from({ length: CONCURRENT_WRITES }, write));
      this.isPreviousSaved = true;
      for (const [agent, sizes] of handledSizes) this.handledIndex.noteStored(agent, sizes);
      this.indexCompletedBlocks(closed);
    };
  }

  private indexCompletedBlocks(saved: LedgerBuffer): void {
    for (const conversation of saved.conversations()) {
      const [first = 0, last = 0] = saved.ends(conversation);
      if (!completesBlock(first, last)) continue;
      this.indexQueue.add(`${conversation} ${first}`, async () => {
        const pages = await this.pageNumbers(conversation);
        this.idIndex.addBlocks(conversation, pages, pageOf(first - 1), pageOf(last));
      });
    }
  }

  /** The first of a conversation's pages that may still have entries to be stored. */
  private openPage(conversation: string, pages: number[]): number {
    const [ordinal] = this.unsaved().flatMap((buffer) => buffer.ends(conversation));
    return ordinal === undefined ? (pages.at(-1) ?? 0) : pageOf(ordinal);
  }

  /**
   * A run that was cut from a backlog keeps the times of a far longer one. Its messages have just
   * been handed out, so their own times are nearly always in memory, and are used instead.
   */
  private handledTimes({ stage, conversation, run }: Receipt): HandledTimes | undefined {
    if (stage !== Stage.HANDLED || !run) return undefined;
    const { first, last, fromMs, untilMs } = run;
    if (fromMs === untilMs) return { fromMs, toMs: untilMs, untilMs };
    const firstMs = this.timeInMemory(conversation, first);
    const lastMs = last === first ? firstMs : this.timeInMemory(conversation, last);
    return { fromMs: firstMs ?? fromMs, toMs: lastMs ?? untilMs, untilMs };
  }

  private timeInMemory(conversation: string, ordinal: number): number | undefined {
    const recent = this.recentLocation(conversation, ordinal);
    if (recent) return recent.atMs;
    const page = this.pages.peek(this.subjects.entries(conversation, pageOf(ordinal)));
    return page && pickEntry(page, ordinal)?.atMs;
  }

  private unsaved(): LedgerBuffer[] {
    return this.isPreviousSaved ? [this.current] : [this.previous, this.current];
  }

  private recent<T>(read: (buffer: LedgerBuffer) => T[]): T[] {
    return [this.previous, this.current].flatMap(read);
  }

  private async storedEntries(subject: string): Promise<IndexEntry[]> {
    return (await this.read(subject)).flatMap(({ entries }) => entries);
  }

  private async read(subject: string): Promise<LedgerRecord[]> {
    return this.decode(subject, await this.stream.read(subject));
  }

  private decode(subject: string, records: StoredRecord[]): LedgerRecord[] {
    return records.flatMap((record) => this.stream.decode(LedgerRecord, subject, record) ?? []);
  }
}

/** Copies the records' data, because a view would keep alive the whole buffer that was read. */
function copies(records: StoredRecord[]): Uint8Array[] {
  return records.map(({ data }) => new Uint8Array(data));
}

function distinct<T>(items: T[], keyOf: (item: T) => number): T[] {
  const byKey = new Map(items.map((item) => [keyOf(item), item]));
  return [...byKey.values()].sort((a, b) => keyOf(a) - keyOf(b));
}
