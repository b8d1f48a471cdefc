import { BinaryReader, encode, StepLogRecords, type StoredStep } from '@waggle/protocol';

/** A log with no more than this unstored stays in the checkpoint, which spares it a write. */
const INLINE_BYTES = 512;
/** A part ends with the record that takes it to this size, and the largest record still fits a payload. */
const PART_BYTES = 256 * 1024;

export interface LogPart {
  readonly offset: number;
  readonly data: Uint8Array;
}

/**
 * One turn's steps, as bytes that are only added to. The newest are in memory, and a checkpoint moves
 * them to the turns stream, so a parked turn's results cost disk and not memory. The bytes follow
 * from the two logs, so every owner of the partition makes the same ones.
 */
export class StepLog {
  constructor(
    /** Where each stored part ends. */
    readonly partEnds: number[] = [],
    /** The bytes after the last part, as Latin-1. A small Buffer would keep its whole pool alive. */
    private text = '',
  ) {}

  static restore(partEnds: number[], unstored: Uint8Array): StepLog {
    return new StepLog(partEnds, Buffer.from(unstored).toString('latin1'));
  }

  get storedBytes(): number {
    return this.partEnds.at(-1) ?? 0;
  }

  get length(): number {
    return this.storedBytes + this.text.length;
  }

  get unstored(): Buffer {
    return Buffer.from(this.text, 'latin1');
  }

  append(step: StoredStep): void {
    this.text += encode(StepLogRecords, { steps: [step] }).toString('latin1');
  }

  /** Returns the parts to store. From now on they count as stored. */
  takeParts(): LogPart[] {
    if (this.text.length <= INLINE_BYTES) return [];
    const { unstored, storedBytes } = this;
    const parts: LogPart[] = [];
    let start = 0;
    for (const { end } of recordsIn(unstored)) {
      if (end - start < PART_BYTES && end < unstored.length) continue;
      parts.push({ offset: storedBytes + start, data: unstored.subarray(start, end) });
      this.partEnds.push(storedBytes + end);
      start = end;
    }
    this.text = '';
    return parts;
  }
}

/** Yields each encoded StoredStep in these bytes of a log, and where it ends. */
export function* recordsIn(bytes: Uint8Array): Generator<{ record: Uint8Array; end: number }> {
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    reader.uint32();
    const record = reader.bytes();
    yield { record, end: reader.pos };
  }
}
