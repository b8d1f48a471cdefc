/**
 * A partition's index: where each conversation's entries are in the outbound log, and each
 * recipient's receipts. It is what lets the logs hold many conversations in one record.
 *
 * Additions stay in memory, and each checkpoint appends them to the ledger stream, a record for
 * each page touched. All of it derives from committed records, so a repeat, even from a former
 * owner, says nothing new. A read takes what is in memory first, as that may be saved meanwhile.
 */
import {
  type Bus,
  ledgerStream,
  listSubjects,
  readPage,
  readSubject,
  type StoredRecord,
  store,
} from '@waggle/bus';
import { type IndexEntry, LedgerRecord, type Receipt } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import { type EntryLocation, LedgerBuffer } from './ledger-buffer.ts';
import { pickEntry } from './pick-entry.ts';
import { LedgerSubjects, ordinalRangeOf, pageOf } from './subjects.ts';

/** The page cache's size, shared equally among all partitions. */
const CACHE_BYTES = 32 * 1024 * 1024;
const CONCURRENT_WRITES = 8;

export class Ledger {
  private current = new LedgerBuffer();
  /** The buffer being saved, or saved last. It is kept because new entries are read most. */
  private previous = new LedgerBuffer();
  private readonly stream: string;
  private readonly subjects: LedgerSubjects;
  /** Stored entry pages, by subject. A fetch is given the ordinal that it must find. */
  private readonly pages: LRUCache<string, Uint8Array[], number>;

  constructor(
    private readonly bus: Bus,
    partition: number,
  ) {
    this.stream = ledgerStream(partition).stream;
    this.subjects = new LedgerSubjects(partition);
    this.pages = new LRUCache({
      maxSize: Math.ceil(CACHE_BYTES / bus.partitions),
      sizeCalculation: (records) => records.reduce((sum, { length }) => sum + 250 + length, 500),
      fetchMethod: async (subject, _, { context: ordinal }) => {
        const quick = copies(await this.readQuickly(subject));
        return pickEntry(quick, ordinal)
          ? quick
          : copies(await readSubject(bus, this.stream, subject));
      },
      ignoreFetchAbort: true,
    });
  }

  addEntry(conversation: string, entry: IndexEntry): void {
    this.current.addEntry(conversation, entry);
  }

  addReceipt(receipt: Receipt): void {
    this.current.addReceipt(receipt);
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
    return this.decode(subject, await this.readQuickly(subject)).flatMap(({ entries }) => entries);
  }

  /** The conversation's newest entries, a page at a time, from the last. */
  *recentEntries(conversation: string): Generator<IndexEntry[]> {
    for (const buffer of [this.current, this.previous])
      for (const page of buffer.pageNumbers(conversation).reverse())
        yield buffer.entries(conversation, page);
  }

  /** Returns the numbers of the conversation's pages, in order. */
  async pageNumbers(conversation: string): Promise<number[]> {
    const numbers = new Set(this.recent((buffer) => buffer.pageNumbers(conversation)));
    const pattern = this.subjects.entries(conversation, '*');
    for (const subject of await listSubjects(this.bus, this.stream, pattern)) {
      numbers.add(Number(subject.slice(pattern.length - 1)));
    }
    return [...numbers].sort((a, b) => a - b);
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
    const all = await this.receipts(this.subjects.receipts(conversation, page), (buffer) =>
      buffer.receipts(conversation, page),
    );
    return all.filter(
      (receipt) =>
        ordinalRangeOf(receipt).first <= ordinal && ordinal <= ordinalRangeOf(receipt).last,
    );
  }

  handledBy(agent: string): Promise<Receipt[]> {
    return this.receipts(this.subjects.handled(agent), (buffer) => buffer.handledBy(agent));
  }

  /** Closes the current buffer, and returns a function that saves it. Saves must not overlap. */
  snapshot(): (signal: AbortSignal) => Promise<void> {
    const closed = this.current;
    this.previous = closed;
    this.current = new LedgerBuffer();
    return async (signal) => {
      const records = closed.records(this.subjects);
      const write = async (): Promise<void> => {
        for (const [subject, data] of records) {
          signal.throwIfAborted();
          await store(this.bus, subject, data);
        }
      };
      await Promise.all(Array.from({ length: CONCURRENT_WRITES }, write));
    };
  }

  private recent<T>(read: (buffer: LedgerBuffer) => T[]): T[] {
    return [this.previous, this.current].flatMap(read);
  }

  private async receipts(
    subject: string,
    read: (buffer: LedgerBuffer) => Receipt[],
  ): Promise<Receipt[]> {
    const recent = this.recent(read);
    const stored = (await this.read(subject)).flatMap(({ receipts }) => receipts);
    return distinct([...stored, ...recent], (receipt) => receipt.number);
  }

  private async storedEntries(subject: string): Promise<IndexEntry[]> {
    return (await this.read(subject)).flatMap(({ entries }) => entries);
  }

  private async read(subject: string): Promise<LedgerRecord[]> {
    return this.decode(subject, await readSubject(this.bus, this.stream, subject));
  }

  /** Reads from any replica in one round trip, so the newest records may be missing. */
  private readQuickly(subject: string): Promise<StoredRecord[]> {
    return readPage(this.bus, this.stream, { seq: 1, next_by_subj: subject }).catch(() => []);
  }

  private decode(subject: string, records: StoredRecord[]): LedgerRecord[] {
    return records.flatMap(({ data, sequence }) => {
      try {
        return LedgerRecord.decode(data);
      } catch (err) {
        this.bus.log.error(
          { err, subject, sequence },
          'skipped a ledger record that cannot be decoded',
        );
        return [];
      }
    });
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
