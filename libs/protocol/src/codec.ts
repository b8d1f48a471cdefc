import { type BinaryReader, BinaryWriter } from '@bufbuild/protobuf/wire';

/** What every generated message type offers. */
export interface Codec<T> {
  encode(message: T, writer?: BinaryWriter): BinaryWriter;
  decode(input: BinaryReader | Uint8Array): T;
}

/** Reused, because growing a new writer's buffer costs more than encoding a message. */
let writer = new BinaryWriter();
const LARGEST_KEPT_BUFFER = 1 << 20;

export function encode<T>(codec: Codec<T>, message: T): Buffer {
  const borrowed = writer;
  let bytes: Uint8Array | undefined;
  try {
    bytes = codec.encode(message, borrowed).finish();
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  } finally {
    // A failed encode leaves half a message behind.
    if (!bytes || bytes.length > LARGEST_KEPT_BUFFER) writer = new BinaryWriter();
  }
}
