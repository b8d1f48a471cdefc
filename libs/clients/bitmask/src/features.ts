import { activeBits, type Bitmask, setBit } from './primitives.ts';

export const EMERGENCY_PREFIX = 'EMERGENCY_';

export interface EncodeResult {
  mask: Bitmask;
  /** How many of the names had a bit. A repeated name counts each time. */
  mapped: number;
  unmapped: number;
  /** Present when names with the usual emergency prefix have no bit, and so are not in the mask. */
  unmappedEmergencies?: string[];
}

export function encode(
  features: readonly string[],
  featureToBit: ReadonlyMap<string, number>,
  { throwOnUnknownFeatures = false }: { throwOnUnknownFeatures?: boolean } = {},
): EncodeResult {
  let mask = 0n;
  const unknown: string[] = [];
  for (const feature of features) {
    const bit = featureToBit.get(feature);
    if (bit === undefined) unknown.push(feature);
    else mask = setBit(mask, bit);
  }
  if (throwOnUnknownFeatures && unknown.length > 0)
    throw new Error(`Unknown features: ${[...new Set(unknown)].join(', ')}.`);
  const lost = unknown.filter((feature) => feature.startsWith(EMERGENCY_PREFIX));
  return {
    mask,
    mapped: features.length - unknown.length,
    unmapped: unknown.length,
    ...(lost.length > 0 && { unmappedEmergencies: lost }),
  };
}

/** Returns the names of a mask's bits, in ascending order of bit. A bit with no name is skipped. */
export function decode(
  mask: Bitmask,
  bitToFeatures: ReadonlyMap<number, readonly string[]>,
): string[] {
  return activeBits(mask).flatMap((bit) => bitToFeatures.get(bit) ?? []);
}
