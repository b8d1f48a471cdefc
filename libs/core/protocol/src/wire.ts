/** The protobuf library's reader and writer, with faster code for strings and 64-bit numbers. The generated code uses these. */
import { BinaryReader as Reader, BinaryWriter as Writer } from '@bufbuild/protobuf/wire';

const LONGEST_INTERNED = 32;
/** A cache of short strings. Handles and conversation ids recur, and reusing one saves allocating it and hashing it for a Map. */
const interned = new Array<string>(2 ** 13).fill('');

export class BinaryReader extends Reader {
  /** The default of every bytes field. Making an empty array takes as long as decoding a small message. */
  static readonly NO_BYTES: Uint8Array = new Uint8Array(0);
  /** The generated code counts its depth here. Declaring it keeps every reader the same shape. */
  __tsProtoDecodeDepth = 0;
  private readonly source: Buffer;

  constructor(bytes: Uint8Array) {
    const source = Buffer.isBuffer(bytes)
      ? bytes
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    super(source);
    this.source = source;
  }

  override string(): string {
    const { source } = this;
    const length = this.uint32();
    const start = this.pos;
    this.pos += length;
    if (this.pos > this.len) throw new RangeError('premature EOF');
    if (length > LONGEST_INTERNED) return source.toString(undefined, start, this.pos);

    let hash = length;
    let bits = 0;
    for (let at = start; at < this.pos; at++) {
      hash = (Math.imul(hash, 31) + (source[at] as number)) | 0;
      bits |= source[at] as number;
    }
    const slot = hash & (interned.length - 1);
    const known = interned[slot] as string;
    let same = known.length === length && bits < 128 ? 0 : -1;
    while (same >= 0 && same < length && known.charCodeAt(same) === source[start + same]) same++;
    if (same === length) return known;
    interned[slot] = source.toString(undefined, start, this.pos);
    return interned[slot];
  }

  /** Times and sequences fit in 49 bits, and need not go through BigInt. The generated code takes either. */
  private small(): bigint | undefined {
    let value = 0;
    for (let at = this.pos, scale = 1; at < this.len && scale < 2 ** 49; scale *= 128) {
      const byte = this.source[at++] as number;
      value += (byte & 127) * scale;
      if (byte >= 128) continue;
      this.pos = at;
      return value as unknown as bigint;
    }
    return undefined;
  }

  override int64(): bigint | string {
    return this.small() ?? super.int64();
  }

  override uint64(): bigint | string {
    return this.small() ?? super.uint64();
  }
}

export class BinaryWriter extends Writer {
  override int64(value: string | number | bigint): this {
    if (typeof value !== 'number' || !Number.isSafeInteger(value) || value < 0)
      return super.int64(value);
    if (value < 2 ** 32) return this.uint32(value);
    const low = value % 2 ** 28;
    const sevenBitGroups =
      (low & 0x7f) | ((low << 1) & 0x7f00) | ((low << 2) & 0x7f_0000) | ((low << 3) & 0x7f00_0000);
    return this.fixed32((sevenBitGroups | 0x8080_8080) >>> 0).uint32((value - low) / 2 ** 28);
  }

  override uint64(value: string | number | bigint): this {
    return typeof value === 'number' && value >= 0 ? this.int64(value) : super.uint64(value);
  }

  /** How much has been written. */
  get size(): number {
    return (this as unknown as { pos: number }).pos;
  }

  /** What has been written, until the next write. */
  written(start = 0, end = this.size): Uint8Array {
    return (this as unknown as { buffer: Uint8Array }).buffer.subarray(start, end);
  }

  /** Like `finish`, but copies into Node's shared buffer pool. An ArrayBuffer of its own costs more than the encoding. */
  drain(): Buffer {
    const bytes = Buffer.allocUnsafe(this.size);
    bytes.set(this.written());
    (this as unknown as { pos: number }).pos = 0;
    return bytes;
  }
}
