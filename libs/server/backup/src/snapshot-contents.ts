/**
 * Finds out which sequences a JetStream snapshot really holds.
 *
 * A snapshot is a compressed tar of the stream's files, and each `.blk` file in it is a block of
 * consecutive records. If the broker deletes a block while it makes the snapshot, as when old records
 * expire, nats-server 2.14 leaves out a different block and still reports success.
 */
import { messageOf } from '@waggle/model';
import { ByteQueue } from './byte-queue.ts';
import { S2Decoder } from './s2-decoder.ts';

const TAR_UNIT = 512;
/** A record starts with its length in four bytes and its sequence in eight. Their top bits are flags. */
const RECORD_HEAD = 12;
const LENGTH_MASK = 0x7fff_ffff;
const SEQUENCE_HIGH_MASK = 0x3fff_ffff;
/** Marks a note that some earlier record was deleted. */
const TOMBSTONE_BIT = 0x4000_0000;

/** Sequences from `first` through `last`. */
export interface Range {
  readonly first: number;
  readonly last: number;
}

export class SnapshotContents {
  /** False for a layout that this release does not know, about which it can say nothing. */
  isRecognised = false;
  private error: string | undefined;
  private readonly blocks: Range[] = [];
  private readonly decoder = new S2Decoder();
  private readonly tar = new ByteQueue();
  /** The file whose contents come next. */
  private file: { name: string; size: number } | undefined;
  private hasEnded = false;
  private isEmpty = true;
  /** Set once it is known not to be a tar. Only its compression is checked from then on. */
  private isOtherLayout = false;

  push(chunk: Uint8Array): void {
    if (this.error) return;
    try {
      for (const bytes of this.decoder.push(chunk)) {
        this.isEmpty = false;
        if (this.isOtherLayout) continue;
        this.tar.push(bytes);
        this.readFiles();
      }
    } catch (error) {
      this.error = messageOf(error);
    }
  }

  /** What is wrong with the snapshot itself, once all of it has been pushed. */
  get damage(): string | undefined {
    const isWhole =
      !this.isEmpty && this.decoder.isComplete && (this.hasEnded || this.isOtherLayout);
    return this.error ?? (isWhole ? undefined : 'it ends early');
  }

  /** The parts of a range that no block covers, in order. */
  gapsIn({ first, last }: Range): Range[] {
    const gaps: Range[] = [];
    let next = Math.max(1, first);
    for (const block of this.blocks.toSorted((a, b) => a.first - b.first)) {
      gaps.push({ first: next, last: Math.min(last, block.first - 1) });
      next = Math.max(next, block.last + 1);
    }
    return [...gaps, { first: next, last }].filter((gap) => gap.first <= gap.last);
  }

  private readFiles(): void {
    for (;;) {
      if (this.file) {
        const { name, size } = this.file;
        const padded = this.tar.take(Math.ceil(size / TAR_UNIT) * TAR_UNIT);
        if (!padded) return;
        this.file = undefined;
        this.readFile(name, padded.subarray(0, size));
      }
      const header = this.tar.take(TAR_UNIT);
      if (!header) return;
      // A tar ends with empty headers.
      this.hasEnded = header[0] === 0;
      if (this.hasEnded) continue;
      const size = Number.parseInt(header.toString('latin1', 124, 136), 8);
      if (!(size >= 0)) {
        if (this.isRecognised) throw new Error("a file's header is damaged");
        this.isOtherLayout = true;
        return;
      }
      // Other types of entry only add attributes to the next file, and have a name like its.
      const isFile = header.toString('latin1', 156, 157) === '0';
      this.file = {
        name: isFile ? header.toString('latin1', 0, 100).replace(/\0.*/s, '') : '',
        size,
      };
    }
  }

  private readFile(name: string, bytes: Buffer): void {
    if (name === 'meta.inf') this.isRecognised = true;
    else if (name === 'errors.txt') throw new Error(bytes.toString('utf8', 0, 200));
    else if (name.endsWith('.blk')) this.readBlock(bytes);
  }

  private readBlock(block: Buffer): void {
    let [first, last] = [Number.POSITIVE_INFINITY, 0];
    for (let at = 0; at < block.length; ) {
      const length = block.readUInt32LE(at) & LENGTH_MASK;
      if (length < RECORD_HEAD || at + length > block.length) throw new Error('a record is torn');
      const high = block.readUInt32LE(at + 8);
      const sequence = (high & SEQUENCE_HIGH_MASK) * 2 ** 32 + block.readUInt32LE(at + 4);
      if (sequence > 0 && !(high & TOMBSTONE_BIT))
        [first, last] = [Math.min(first, sequence), Math.max(last, sequence)];
      at += length;
    }
    if (last > 0) this.blocks.push({ first, last });
  }
}
