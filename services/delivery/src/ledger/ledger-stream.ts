import {
  type Bus,
  ledgerStream,
  listSubjects,
  readPage,
  readRange,
  readRecord,
  readSubject,
  type StoredRecord,
  store,
} from '@waggle/bus';
import { retrying } from '@waggle/nats';
import { LedgerSubjects } from './subjects.ts';

type RecordData = Pick<StoredRecord, 'sequence' | 'data'>;

/** Reads and writes one partition's ledger stream. Only `readQuickly` can miss a stored record. */
export class LedgerStream {
  readonly subjects: LedgerSubjects;
  private readonly name: string;

  constructor(
    private readonly bus: Bus,
    partition: number,
  ) {
    this.name = ledgerStream(partition).stream;
    this.subjects = new LedgerSubjects(partition);
  }

  /** Stores a record and returns its sequence. */
  write(subject: string, data: Uint8Array): Promise<number> {
    return store(this.bus, subject, data);
  }

  read(subject: string): Promise<StoredRecord[]> {
    return readSubject(this.bus, this.name, subject);
  }

  /** Reads from any replica in one round trip, so the newest records may be missing. */
  readQuickly(subject: string): Promise<StoredRecord[]> {
    return readPage(this.bus, this.name, { seq: 1, next_by_subj: subject }).catch(() => []);
  }

  /** The records on a subject between two sequences, inclusive. */
  async *readBetween(subject: string, first: number, last: number): AsyncGenerator<StoredRecord> {
    for await (const page of readRange(this.bus, this.name, first - 1, last, subject)) yield* page;
  }

  readAt(sequence: number): Promise<StoredRecord | undefined> {
    return readRecord(this.bus, this.name, sequence);
  }

  async readLast(subject: string): Promise<RecordData | undefined> {
    const { streams } = this.bus.manager;
    const last = await retrying(() => streams.getMessage(this.name, { last_by_subj: subject }));
    return last ? { sequence: last.seq, data: last.data } : undefined;
  }

  listSubjects(pattern: string): Promise<string[]> {
    return listSubjects(this.bus, this.name, pattern);
  }

  /** Returns undefined for a missing record, and for a damaged one, which it logs. */
  decode<T>(
    codec: { decode(data: Uint8Array): T },
    subject: string,
    record: RecordData | undefined,
  ): T | undefined {
    try {
      return record && codec.decode(record.data);
    } catch (err) {
      this.bus.log.error(
        { err, subject, sequence: record?.sequence },
        'skipped a ledger record that cannot be decoded',
      );
      return undefined;
    }
  }
}
