/**
 * Decompresses S2, the extension of Snappy that JetStream's snapshots use. No npm package reads it:
 * S2 adds a code that repeats the last offset. The format is described in klauspost/compress.
 * The frames' CRCs are skipped, since the backup has a checksum of its own.
 */
import { ByteQueue } from './byte-queue.ts';

const FRAME = { compressed: 0, plain: 1, firstSkippable: 0x80 };
const TAG = { literal: 0, copy1: 1, copy2: 2 };
const CRC_BYTES = 4;
const LARGEST_BLOCK = 4 * 1024 * 1024;
/** By the number of bytes in which a long repeat gives its length: what to add to them. */
const REPEAT_BASE = [0, 4, 256, 65_536];

export class S2Decoder {
  private readonly input = new ByteQueue();
  /** The header of the frame whose body has yet to arrive. */
  private header: Buffer | undefined;

  /** Whether the input so far ends at the end of a frame. */
  get isComplete(): boolean {
    return !this.header && this.input.length === 0;
  }

  /** Takes the next compressed bytes, and yields the blocks that they complete. Throws on bad input. */
  *push(bytes: Uint8Array): Generator<Buffer> {
    this.input.push(bytes);
    for (;;) {
      this.header ??= this.input.take(4);
      const body = this.header && this.input.take(this.header.readUIntLE(1, 3));
      if (!body) return;
      const type = this.header?.[0] ?? 0;
      this.header = undefined;
      if (type === FRAME.compressed) yield decodeBlock(body.subarray(CRC_BYTES));
      else if (type === FRAME.plain) yield body.subarray(CRC_BYTES);
      else if (type < FRAME.firstSkippable) throw new Error(`unknown S2 frame ${type}`);
    }
  }
}

function decodeBlock(source: Buffer): Buffer {
  let at = 0;
  const read = (bytes: number): number => {
    at += bytes;
    return source.readUIntLE(at - bytes, bytes);
  };
  let size = 0;
  for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) {
    byte = read(1);
    size += (byte & 0x7f) * 2 ** shift;
  }
  if (size > LARGEST_BLOCK) throw new Error('an S2 block is too large');

  const output = Buffer.allocUnsafe(size);
  let written = 0;
  for (let offset = 0; at < source.length; ) {
    const tag = read(1);
    let length = 1 + (tag >> 2);
    if ((tag & 3) === TAG.literal) {
      if (length > 60) length = 1 + read(length - 60);
      if (source.copy(output, written, at, at + length) < length) break;
      at += length;
      written += length;
      continue;
    }
    if ((tag & 3) === TAG.copy1) {
      const near = ((tag & 0xe0) << 3) | read(1);
      const code = (tag >> 2) & 7;
      const isLongRepeat = near === 0 && code > 4;
      length = 4 + (isLongRepeat ? read(code - 4) + (REPEAT_BASE[code - 4] as number) : code);
      offset = near || offset;
    } else {
      offset = read((tag & 3) === TAG.copy2 ? 2 : 4);
    }
    if (offset === 0 || offset > written || written + length > size)
      throw new Error('an S2 block is damaged');
    // Byte by byte, because a copy may overlap its own output.
    for (const end = written + length; written < end; written++)
      output[written] = output[written - offset] as number;
  }
  if (written !== size || at !== source.length) throw new Error('an S2 block is damaged');
  return output;
}
