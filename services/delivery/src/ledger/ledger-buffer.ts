import {
  BinaryWriter,
  encode,
  type HandledTimes,
  IndexEntry,
  LedgerRecord,
  Receipt,
} from '@waggle/protocol';
import { type HandledGroup, spanning } from './handled-group.ts';
import { digestOf } from './id-blocks.ts';
import { type LedgerSubjects, ordinalRangeOf, pageOf } from './subjects.ts';

/** Where a message is in the outbound log. */
export type EntryLocation = Omit<IndexEntry, 'routing'>;

/**
 * The numbers in a receipt's row: the start and end of its bytes, then its first and last ordinal.
 */
const RECEIPT_STRIDE = 4;
/** An entry's row has those four numbers, and then its time, sequence, index, origin and digest. */
const ENTRY_STRIDE = 9;
/** A `handled` receipt's row has the start and end of its bytes, and then its three HandledTimes. */
const HANDLED_STRIDE = 5;
/** The most `handled` receipts in one record. A listing decodes a whole record to use any of it. */
const HANDLED_PER_RECORD = 512;
const TAGS = { entry: 10, receipt: 18 };
/** A record is closed at this size, which leaves room for one more entry with 1,000 recipients. */
const RECORD_BYTES = 512 * 1024;

/**
 * The entries and receipts added since a checkpoint. They are kept as encoded LedgerRecord fields,
 * indexed by flat arrays of numbers, because tens of thousands of small objects that each live for
 * seconds are the worst case for the garbage collector.
 */
export class LedgerBuffer {
  private readonly bytes = new BinaryWriter();
  /** The rows of entries and of receipts, by conversation and in order. */
  private readonly entryRows = new Map<string, number[]>();
  private readonly receiptRows = new Map<string, number[]>();
  /** The rows of `handled` receipts, by agent. */
  private readonly handledRows = new Map<string, number[]>();

  addEntry(conversation: string, entry: IndexEntry): void {
    const start = this.bytes.size;
    IndexEntry.encode(entry, this.bytes.uint32(TAGS.entry).fork()).join();
    const { ordinal, atMs, sequence, index, origin } = entry;
    rowsIn(this.entryRows, conversation).push(
      start,
      this.bytes.size,
      ordinal,
      ordinal,
      atMs,
      sequence,
      index,
      origin,
      digestOf(entry.routing?.id ?? ''),
    );
  }

  /** `times` is given for a `handled` receipt, and for no other. */
  addReceipt(receipt: Receipt, times?: HandledTimes): void {
    const start = this.bytes.size;
    Receipt.encode(receipt, this.bytes.uint32(TAGS.receipt).fork()).join();
    const { first, last } = ordinalRangeOf(receipt);
    rowsIn(this.receiptRows, receipt.conversation).push(start, this.bytes.size, first, last);
    if (!times) return;
    const { fromMs, toMs, untilMs } = times;
    rowsIn(this.handledRows, receipt.agent).push(start, this.bytes.size, fromMs, toMs, untilMs);
  }

  location(conversation: string, ordinal: number): EntryLocation | undefined {
    const rows = this.entryRows.get(conversation) ?? [];
    const at = indexOf(rows, ordinal);
    return at < 0
      ? undefined
      : ({
          ordinal,
          atMs: rows[at + 4],
          sequence: rows[at + 5],
          index: rows[at + 6],
          origin: rows[at + 7],
        } as EntryLocation);
  }

  entry(conversation: string, ordinal: number): IndexEntry | undefined {
    const rows = this.entryRows.get(conversation) ?? [];
    const at = indexOf(rows, ordinal);
    return at < 0 ? undefined : this.entryAt(rows, at);
  }

  /** The conversation's newest entry with this id. */
  find(conversation: string, id: string): IndexEntry | undefined {
    const rows = this.entryRows.get(conversation) ?? [];
    const digest = digestOf(id);
    for (let at = rows.length - ENTRY_STRIDE; at >= 0; at -= ENTRY_STRIDE) {
      const entry = rows[at + 8] === digest ? this.entryAt(rows, at) : undefined;
      if (entry?.routing?.id === id) return entry;
    }
    return undefined;
  }

  conversations(): Iterable<string> {
    return this.entryRows.keys();
  }

  /** The first and last of a conversation's ordinals, or nothing if it has no entries here. */
  ends(conversation: string): [first: number, last: number] | [] {
    const rows = this.entryRows.get(conversation);
    return rows ? [rows[2] as number, rows.at(2 - ENTRY_STRIDE) as number] : [];
  }

  pageNumbers(conversation: string): number[] {
    const rows = this.entryRows.get(conversation) ?? [];
    const pages: number[] = [];
    for (let at = 0; at < rows.length; at += ENTRY_STRIDE) {
      const page = pageOf(rows[at + 2] as number);
      if (page !== pages.at(-1)) pages.push(page);
    }
    return pages;
  }

  entries(conversation: string, page: number): IndexEntry[] {
    return this.decode(
      byPage(this.entryRows.get(conversation), ENTRY_STRIDE, page).get(page),
    ).flatMap(({ entries }) => entries);
  }

  receipts(conversation: string, page: number): Receipt[] {
    return this.decode(
      byPage(this.receiptRows.get(conversation), RECEIPT_STRIDE, page).get(page),
    ).flatMap(({ receipts }) => receipts);
  }

  handledBy(agent: string): HandledGroup[] {
    return byArrival(this.handledRows.get(agent) ?? []).map(({ times, spans }) => ({
      times,
      open: async () => ({
        groups: [],
        receipts: this.decode(spans).flatMap(({ receipts }) => receipts),
      }),
    }));
  }

  /** The records to write, each made only when it is asked for. */
  *records(
    subjects: LedgerSubjects,
  ): Generator<[subject: string, data: Uint8Array, handledBy?: string]> {
    const kinds = [
      [this.entryRows, ENTRY_STRIDE, subjects.entries],
      [this.receiptRows, RECEIPT_STRIDE, subjects.receipts],
    ] as const;
    for (const [all, stride, subjectOf] of kinds) {
      for (const [key, rows] of all) {
        for (const [page, spans] of byPage(rows, stride)) {
          for (const data of this.join(spans)) yield [subjectOf.call(subjects, key, page), data];
        }
      }
    }
    for (const [agent, rows] of this.handledRows) {
      for (const { times, spans } of byArrival(rows)) {
        const start = encode(LedgerRecord, { entries: [], receipts: [], times });
        for (const data of this.join(spans))
          yield [subjects.handled(agent), Buffer.concat([start, data]), agent];
      }
    }
  }

  private entryAt(rows: number[], at: number): IndexEntry | undefined {
    return LedgerRecord.decode(this.bytes.written(rows[at], rows[at + 1])).entries[0];
  }

  private decode(spans: number[] = []): LedgerRecord[] {
    return Array.from(this.join(spans), (data) => LedgerRecord.decode(data));
  }

  private *join(spans: number[]): Generator<Uint8Array> {
    let [parts, size]: [Uint8Array[], number] = [[], 0];
    for (let at = 0; at < spans.length; at += 2) {
      const part = this.bytes.written(spans[at], spans[at + 1]);
      parts.push(part);
      size += part.length;
      if (size < RECORD_BYTES && at + 2 < spans.length) continue;
      yield Buffer.concat(parts, size);
      [parts, size] = [[], 0];
    }
  }
}

function rowsIn(all: Map<string, number[]>, key: string): number[] {
  return all.get(key) ?? (all.set(key, []).get(key) as number[]);
}

/**
 * Finds an ordinal's row, or returns -1. Ordinals have no gaps unless a record was lost, so the
 * computed offset is either right or too far on.
 */
function indexOf(rows: number[], ordinal: number): number {
  let at = Math.min(ENTRY_STRIDE * (ordinal - (rows[2] ?? 0)), rows.length - ENTRY_STRIDE);
  while (at >= 0 && (rows[at + 2] as number) > ordinal) at -= ENTRY_STRIDE;
  return at >= 0 && rows[at + 2] === ordinal ? at : -1;
}

/** Groups the rows' byte ranges by the pages that they touch, or finds those of `only` one page. */
function byPage(rows: number[] | undefined, stride: number, only?: number): Map<number, number[]> {
  const pages = new Map<number, number[]>();
  for (let at = 0; rows && at < rows.length; at += stride) {
    const last = Math.min(pageOf(rows[at + 3] as number), only ?? Number.POSITIVE_INFINITY);
    for (let page = Math.max(pageOf(rows[at + 2] as number), only ?? 0); page <= last; page++) {
      const spans = pages.get(page) ?? [];
      if (spans.push(rows[at] as number, rows[at + 1] as number) === 2) pages.set(page, spans);
    }
  }
  return pages;
}

/** Groups the byte ranges of `handled` receipts, so that each group spans as short a time as it can. */
function byArrival(rows: number[]): { times: HandledTimes; spans: number[] }[] {
  const cell = (at: number): number => rows[at] as number;
  const order: number[] = [];
  for (let at = 0; at < rows.length; at += HANDLED_STRIDE) order.push(at);
  order.sort((a, b) => cell(a + 2) - cell(b + 2));
  const groups = [];
  for (let start = 0; start < order.length; start += HANDLED_PER_RECORD) {
    const spans: number[] = [];
    const times: HandledTimes[] = [];
    for (const at of order.slice(start, start + HANDLED_PER_RECORD)) {
      spans.push(cell(at), cell(at + 1));
      times.push({ fromMs: cell(at + 2), toMs: cell(at + 3), untilMs: cell(at + 4) });
    }
    groups.push({ times: spanning(times), spans });
  }
  return groups;
}
