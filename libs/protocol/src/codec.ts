import { type BinaryReader, BinaryWriter } from '@bufbuild/protobuf/wire';

/** What every generated message type offers. */
export interface Codec<T> {
  encode(message: T, writer?: BinaryWriter): BinaryWriter;
  decode(input: BinaryReader | Uint8Array): T;
}

const LARGEST_KEPT_BUFFER = 1 << 20;

class Writer extends BinaryWriter {
  /** Times and sequences are whole numbers, which need not go through BigInt. */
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

  /** As `finish`, into Node's shared pool. An ArrayBuffer of its own costs more than the encoding. */
  drain(): Buffer {
    const self = this as unknown as { buffer: Uint8Array; pos: number };
    const bytes = Buffer.allocUnsafe(self.pos);
    bytes.set(self.buffer.subarray(0, self.pos));
    self.pos = 0;
    return bytes;
  }
}

/** Reused, because growing a new writer's buffer costs more than encoding a message. */
let writer = new Writer();

export function encode<T>(codec: Codec<T>, message: T): Buffer {
  let bytes: Buffer | undefined;
  try {
    codec.encode(message, writer);
    bytes = writer.drain();
    return bytes;
  } finally {
    // A failed encode leaves half a message behind.
    if (!bytes || bytes.length > LARGEST_KEPT_BUFFER) writer = new Writer();
  }
}
