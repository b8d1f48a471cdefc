import { type BinaryReader, BinaryWriter } from './wire.ts';

/** What every generated message type offers. */
export interface Codec<T> {
  encode(message: T, writer?: BinaryWriter): BinaryWriter;
  decode(input: BinaryReader | Uint8Array): T;
}

const LARGEST_KEPT_BUFFER = 1 << 20;

/** Reused, because growing a new writer's buffer costs more than encoding a message. */
let writer = new BinaryWriter();

export function encode<T>(codec: Pick<Codec<T>, 'encode'>, message: T): Buffer {
  let bytes: Buffer | undefined;
  try {
    codec.encode(message, writer);
    bytes = writer.drain();
    return bytes;
  } finally {
    // A failed encode leaves half a message behind.
    if (!bytes || bytes.length > LARGEST_KEPT_BUFFER) writer = new BinaryWriter();
  }
}
