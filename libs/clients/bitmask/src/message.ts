import { BITMASK_WIDTH, type Bitmask } from './primitives.ts';

export const MESSAGE_SIZE_BYTES = 24;

/** Where each field starts. All are little-endian. */
export const FRAME_OFFSETS = { mask: 0, agentId: 8, timestampMs: 12, schemaVersion: 20 } as const;

export interface BitmaskMessageData {
  mask: Bitmask;
  agentId: number;
  timestampMs: number;
  schemaVersion: number;
}

/** One vote, in exactly 24 bytes. */
export class BitmaskMessage implements BitmaskMessageData {
  readonly mask: Bitmask;
  readonly agentId: number;
  readonly timestampMs: number;
  readonly schemaVersion: number;

  constructor({ mask, agentId, timestampMs, schemaVersion }: BitmaskMessageData) {
    if (typeof mask !== 'bigint')
      throw new TypeError(`mask must be a bigint, not a ${typeof mask}.`);
    if (BigInt.asUintN(BITMASK_WIDTH, mask) !== mask)
      throw new RangeError(`mask must fit in a uint64, and ${mask} does not.`);
    if (!Number.isSafeInteger(timestampMs))
      throw new RangeError(`timestampMs must be a safe integer, not ${timestampMs}.`);
    this.mask = mask;
    this.agentId = uint32('agentId', agentId);
    this.timestampMs = timestampMs;
    this.schemaVersion = uint32('schemaVersion', schemaVersion);
  }

  static now(mask: Bitmask, agentId: number, schemaVersion: number): BitmaskMessage {
    return new BitmaskMessage({ mask, agentId, schemaVersion, timestampMs: Date.now() });
  }

  static deserialize(bytes: ArrayBufferLike | Uint8Array): BitmaskMessage {
    if (bytes.byteLength !== MESSAGE_SIZE_BYTES)
      throw new RangeError(
        `A message has exactly ${MESSAGE_SIZE_BYTES} bytes, not ${bytes.byteLength}.`,
      );
    const view = ArrayBuffer.isView(bytes)
      ? new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
      : new DataView(bytes);
    return new BitmaskMessage({
      mask: view.getBigUint64(FRAME_OFFSETS.mask, true),
      agentId: view.getUint32(FRAME_OFFSETS.agentId, true),
      timestampMs: Number(view.getBigInt64(FRAME_OFFSETS.timestampMs, true)),
      schemaVersion: view.getUint32(FRAME_OFFSETS.schemaVersion, true),
    });
  }

  get sizeBytes(): number {
    return MESSAGE_SIZE_BYTES;
  }

  /** How many times larger the same four fields are as JSON: about 3 to 4.5. */
  get compressionVsJson(): number {
    const { mask, agentId, timestampMs, schemaVersion } = this;
    return (
      JSON.stringify({ mask: String(mask), agentId, timestampMs, schemaVersion }).length /
      MESSAGE_SIZE_BYTES
    );
  }

  serialize(): ArrayBuffer {
    return packFrames([this]).buffer;
  }

  toBytes(): Uint8Array<ArrayBuffer> {
    return packFrames([this]);
  }
}

/**
 * Packs votes into consecutive 24-byte frames, which is the form that a `Tally` and the bus take.
 */
export function packFrames(messages: readonly BitmaskMessage[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(messages.length * MESSAGE_SIZE_BYTES);
  const view = new DataView(bytes.buffer);
  for (const [i, { mask, agentId, timestampMs, schemaVersion }] of messages.entries()) {
    const at = i * MESSAGE_SIZE_BYTES;
    view.setBigUint64(at + FRAME_OFFSETS.mask, mask, true);
    view.setUint32(at + FRAME_OFFSETS.agentId, agentId, true);
    view.setBigInt64(at + FRAME_OFFSETS.timestampMs, BigInt(timestampMs), true);
    view.setUint32(at + FRAME_OFFSETS.schemaVersion, schemaVersion, true);
  }
  return bytes;
}

function uint32(name: string, value: number): number {
  if (typeof value === 'number' && value >>> 0 === value) return value;
  throw new RangeError(`${name} must be an integer that fits in a uint32, not ${value}.`);
}
