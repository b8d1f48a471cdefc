import { BinaryWriter, IndexEntry, LedgerRecord, Receipt, Stage } from '@waggle/protocol';
import { type LedgerSubjects, ordinalRangeOf, pageOf } from './subjects.ts';

/** Where a message is in the outbound log. */
export type EntryLocation = Omit<IndexEntry, 'routing'>;

/**
 * The numbers in a receipt's row: the start and end of its bytes, then its first and last ordinal.
 */
const RECEIPT_STRIDE = 4;
/** An entry's row has those four numbers, and then its time, sequence, index and origin. */
const ENTRY_STRIDE = 8;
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
    );
  }

  addReceipt(receipt: Receipt): void {
    const start = this.bytes.size;
    Receipt.encode(receipt, this.bytes.uint32(TAGS.receipt).fork()).join();
    const { first, last } = ordinalRangeOf(receipt);
    rowsIn(this.receiptRows, receipt.conversation).push(start, this.bytes.size, first, last);
    if (receipt.stage === Stage.HANDLED)
      rowsIn(this.handledRows, receipt.agent).push(start, this.bytes.size, 0, 0);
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
    return at < 0
      ? undefined
      : LedgerRecord.decode(this.bytes.written(rows[at], rows[at + 1])).entries[0];
  }

  pageNumbers(conversation: string): number[] {
    return [...byPage(this.entryRows.get(conversation), ENTRY_STRIDE).keys()];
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

  handledBy(agent: string): Receipt[] {
    return this.decode(byPage(this.handledRows.get(agent), RECEIPT_STRIDE).get(0)).flatMap(
      ({ receipts }) => receipts,
    );
  }

  /** The records to write, each made only when it is asked for. */
  *records(subjects: LedgerSubjects): Generator<[subject: string, data: Uint8Array]> {
    const kinds = [
      [this.entryRows, ENTRY_STRIDE, subjects.entries],
      [this.receiptRows, RECEIPT_STRIDE, subjects.receipts],
      [this.handledRows, RECEIPT_STRIDE, subjects.handled],
    ] as const;
    for (const [all, stride, subjectOf] of kinds) {
      for (const [key, rows] of all) {
        for (const [page, spans] of byPage(rows, stride)) {
          for (const data of this.join(spans)) yield [subjectOf.call(subjects, key, page), data];
        }
      }
    }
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
