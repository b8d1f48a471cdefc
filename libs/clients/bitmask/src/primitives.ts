/** An unsigned 64-bit set, in which bit k has the value 2^k. */
export type Bitmask = bigint;

export const BITMASK_WIDTH = 64;

/** Bits from here up are emergencies, under every schema. */
export const FIRST_EMERGENCY_BIT = 56;

export function empty(): Bitmask {
  return 0n;
}

export function setBit(mask: Bitmask, position: number): Bitmask {
  return mask | bitAt(position);
}

export function clearBit(mask: Bitmask, position: number): Bitmask {
  return mask & ~bitAt(position);
}

export function testBit(mask: Bitmask, position: number): boolean {
  return (mask & bitAt(position)) !== 0n;
}

/** Calls `visit` with the position of each set bit, in ascending order. */
export function forEachSetBit(mask: Bitmask, visit: (position: number) => void): void {
  for (const offset of [0, 32]) {
    for (
      let word = Number(BigInt.asIntN(32, mask >> BigInt(offset)));
      word !== 0;
      word &= word - 1
    ) {
      visit(offset + 31 - Math.clz32(word & -word));
    }
  }
}

export function activeBits(mask: Bitmask): number[] {
  const positions: number[] = [];
  forEachSetBit(mask, (position) => positions.push(position));
  return positions;
}

export function popcount(mask: Bitmask): number {
  return activeBits(mask).length;
}

export function merge(a: Bitmask, b: Bitmask): Bitmask {
  return a | b;
}

export function intersect(a: Bitmask, b: Bitmask): Bitmask {
  return a & b;
}

/** The bits that differ. */
export function delta(previous: Bitmask, next: Bitmask): Bitmask {
  return previous ^ next;
}

export function hammingDistance(a: Bitmask, b: Bitmask): number {
  return popcount(a ^ b);
}

export function hasEmergency(mask: Bitmask): boolean {
  return BigInt.asUintN(BITMASK_WIDTH, mask) >> BigInt(FIRST_EMERGENCY_BIT) !== 0n;
}

/** Encodes a mask as eight bytes, little-endian. */
export function toBytes(mask: Bitmask): Uint8Array {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setBigUint64(0, mask, true);
  return bytes;
}

/** Decodes a mask from the first eight bytes, little-endian. */
export function fromBytes(bytes: Uint8Array): Bitmask {
  if (bytes.length < 8) throw new RangeError(`A mask has 8 bytes, not ${bytes.length}.`);
  return new DataView(bytes.buffer, bytes.byteOffset, 8).getBigUint64(0, true);
}

function bitAt(position: number): Bitmask {
  if (Number.isInteger(position) && position >= 0 && position < BITMASK_WIDTH)
    return 1n << BigInt(position);
  throw new RangeError(`A bit's position is a whole number from 0 to 63, not ${position}.`);
}
