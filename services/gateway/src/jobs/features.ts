/** Pure: the rules for a schema's features, and how they get their bits. */
import { hash } from 'node:crypto';
import { apiSchema } from '@waggle/api';
import {
  BITMASK_WIDTH,
  EMERGENCY_PREFIX,
  FIRST_EMERGENCY_BIT,
  fingerprintOf,
} from '@waggle/bitmask';
import { checkLimit, quote, WaggleError } from '@waggle/model';
import { type Feature, Schema } from '@waggle/protocol';

const MAX = { features: 256, weight: 1e6 };
/** A fingerprint joins names with | and ; and escapes neither, so those are left out. */
const FEATURE = /^[^\s\p{C}|;,=]{1,64}$/u;

/** Versions from here up are those of schemas that came with their rounds. */
const FIRST_INLINE_VERSION = 2 ** 31;

/**
 * Makes the schema of a round that lists its own features. The version is a hash of the names in
 * order, so the same list always has the same version.
 */
export function inlineSchema(names: string[]): Schema {
  checkFeatures(names, new Map());
  const features = assignBits(names, new Map(), []);
  checkLimit(
    'The round',
    features.filter(({ name }) => !isEmergency(name)).length,
    FIRST_EMERGENCY_BIT,
    'regular features',
    'Use a stored schema, which can prune them.',
  );
  return buildSchema(
    '',
    FIRST_INLINE_VERSION + (hash('sha256', names.join(), 'buffer').readUInt32BE() >>> 1),
    features,
  );
}

export function checkWeights(weights: Map<string, number>, names: string[]): void {
  for (const [name, weight] of weights) {
    if (!names.includes(name))
      throw new WaggleError(
        'invalid_input',
        `There is a weight for ${quote(name)}, which is not one of the features.`,
      );
    if (!(weight >= 0 && weight <= MAX.weight))
      throw new WaggleError(
        'invalid_input',
        `The weight of ${name} must be from 0 to ${MAX.weight}.`,
      );
  }
}

const isEmergency = (name: string): boolean => name.startsWith(EMERGENCY_PREFIX);

export function checkFeatures(names: string[], weights: Map<string, number>): void {
  if (names.length === 0)
    throw new WaggleError('invalid_input', 'There are no features. Name a schema, or give some.');
  checkLimit('The schema', names.length, MAX.features, 'features', 'Leave some out.');
  checkLimit(
    'The schema',
    names.filter(isEmergency).length,
    BITMASK_WIDTH - FIRST_EMERGENCY_BIT,
    'emergencies',
    'Each needs a bit, so merge some.',
  );
  const invalidName = names.find((name, i) => !FEATURE.test(name) || names.indexOf(name) !== i);
  if (invalidName !== undefined)
    throw new WaggleError(
      'invalid_input',
      `The feature ${quote(invalidName)} is repeated, or is not up to 64 characters with no space and none of | ; , =`,
    );
  checkWeights(weights, names);
}

/**
 * Gives features their bits. Those that had a bit keep it, and the rest take the free ones in
 * order.
 */
export function assignBits(
  names: string[],
  weights: Map<string, number>,
  before: Feature[],
): Feature[] {
  const earlier = new Map(
    before.filter(({ name }) => names.includes(name)).map((feature) => [feature.name, feature]),
  );
  const taken = new Set(Array.from(earlier.values(), ({ bit }) => bit));
  const freeBit = (name: string): number => {
    const [first, end] = isEmergency(name)
      ? [FIRST_EMERGENCY_BIT, BITMASK_WIDTH]
      : [0, FIRST_EMERGENCY_BIT];
    for (let bit = first; bit < end; bit++) if (!taken.has(bit) && taken.add(bit)) return bit;
    return -1;
  };
  const features = names.map((name) => {
    const { bit = -1, weight = 1 } = earlier.get(name) ?? {};
    return { name, bit: bit >= 0 ? bit : freeBit(name), weight: weights.get(name) ?? weight };
  });
  return features.sort((a, b) => (a.bit >>> 0) - (b.bit >>> 0));
}

export function buildSchema(name: string, version: number, features: Feature[]): Schema {
  const schema = Schema.create({ name, version, features });
  return { ...schema, fingerprint: fingerprintOf(apiSchema(schema)) };
}
