import { EMERGENCY_PREFIX } from './features.ts';
import { BITMASK_WIDTH, FIRST_EMERGENCY_BIT } from './primitives.ts';

const FNV_OFFSET = 0xcbf29ce484222325n;
const FNV_PRIME = 0x100000001b3n;
const NO_COLLISION_CHANCE = (BITMASK_WIDTH - 1) / BITMASK_WIDTH;

export interface SchemaConfig {
  /** The default is 64. */
  maxFeatures?: number;
  /** The default is `EMERGENCY_`. */
  emergencyPrefix?: string;
  /** Names that are emergencies without the prefix. They get bits when registered, or at a prune. */
  emergencyFeatures?: readonly string[];
}

export interface ExportedSchema {
  version: number;
  /** The features and their bits, in ascending order of bit. */
  entries: [name: string, bit: number][];
  emergencyPrefix: string;
  emergencyFeatures: string[];
  fingerprint: string;
}

export interface PruneResult {
  pruned: number;
  retained: number;
  version: number;
  /** The features that got no bit: regular ones first, then emergencies. */
  excludedFeatures: string[];
}

export interface SchemaSnapshot {
  version: number;
  featureToBit: Map<string, number>;
  bitToFeatures: Map<number, string[]>;
  totalTracked: number;
  activeFeatures: number;
  emergencyCount: number;
}

/**
 * Hashes a schema with 64-bit FNV-1a over its code points. The hash tells schemas apart, but is not
 * cryptographic.
 */
export function fingerprintOf({
  version,
  entries,
  emergencyPrefix,
  emergencyFeatures,
}: Omit<ExportedSchema, 'fingerprint'>): string {
  const mapping = entries.toSorted((a, b) => a[1] - b[1]).map(([name, bit]) => `${bit}:${name}`);
  let hash = FNV_OFFSET;
  for (const character of `v=${version};ep=${emergencyPrefix};ef=${emergencyFeatures.toSorted().join('|')};m=${mapping.join('|')}`) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(character.codePointAt(0) ?? 0)) * FNV_PRIME);
  }
  return hash.toString(16).padStart(16, '0');
}

/** Gives each feature a bit of its own: 56 regular ones, and 8 emergencies. */
export class SchemaManager {
  private bits = new Map<string, number>();
  private readonly counts = new Map<string, number>();
  private readonly maxFeatures: number;
  private prefix: string;
  private listedEmergencies: Set<string>;
  private currentVersion = 0;

  constructor({
    maxFeatures = BITMASK_WIDTH,
    emergencyPrefix = EMERGENCY_PREFIX,
    emergencyFeatures = [],
  }: SchemaConfig = {}) {
    this.maxFeatures = maxFeatures;
    this.prefix = emergencyPrefix;
    this.listedEmergencies = new Set(emergencyFeatures);
  }

  /** The schema's version, which rises by one with each change of the mapping. */
  get version(): number {
    return this.currentVersion;
  }

  get featureToBit(): ReadonlyMap<string, number> {
    return this.bits;
  }

  get bitToFeatures(): ReadonlyMap<number, string[]> {
    return new Map(Array.from(this.bits, ([name, bit]) => [bit, [name]]));
  }

  get activeFeatureCount(): number {
    return this.bits.size;
  }

  get fingerprint(): string {
    return this.exportSchema().fingerprint;
  }

  /**
   * The chance of a collision if names were hashed to bits. Bits are assigned instead, so real
   * collisions never happen.
   */
  get theoreticalCollisionRate(): number {
    return this.bits.size <= 1 ? 0 : 1 - NO_COLLISION_CHANCE ** (this.bits.size - 1);
  }

  /** How many of `featureCount` features would share a bit if names were hashed to bits. */
  expectedExcludedFeatures(featureCount: number = this.bits.size): number {
    if (!Number.isInteger(featureCount) || featureCount < 0)
      throw new RangeError(`featureCount must be a whole number, not ${featureCount}.`);
    return featureCount - BITMASK_WIDTH * (1 - NO_COLLISION_CHANCE ** featureCount);
  }

  isEmergency(feature: string): boolean {
    return this.listedEmergencies.has(feature) || feature.startsWith(this.prefix);
  }

  /** Gives a feature a bit if it has none. Returns the bit, or -1 if none is free. */
  register(feature: string): number {
    const known = this.bits.get(feature);
    if (known !== undefined) return known;
    if (this.bits.size >= this.maxFeatures) return -1;
    const taken = new Set(this.bits.values());
    const [first, end] = this.isEmergency(feature)
      ? [FIRST_EMERGENCY_BIT, BITMASK_WIDTH]
      : [0, FIRST_EMERGENCY_BIT];
    for (let bit = first; bit < end; bit++) {
      if (taken.has(bit)) continue;
      this.bits.set(feature, bit);
      this.currentVersion++;
      return bit;
    }
    return -1;
  }

  registerAll(features: readonly string[]): Map<string, number> {
    return new Map(features.map((feature) => [feature, this.register(feature)]));
  }

  /** Counts uses of features. Unregistered names count too, and can win a bit at the next prune. */
  recordActivations(features: readonly string[], times = 1): void {
    for (const feature of features)
      this.counts.set(feature, (this.counts.get(feature) ?? 0) + times);
  }

  resetCounts(): void {
    this.counts.clear();
  }

  /** Reassigns the bits to the most used names, in order of use. Call it between rounds. */
  prune(): PruneResult {
    const count = (name: string): number => this.counts.get(name) ?? 0;
    const ranked = [
      ...new Set([...this.counts.keys(), ...this.bits.keys(), ...this.listedEmergencies]),
    ].sort((a, b) => count(b) - count(a) || (a < b ? -1 : 1));
    const regular = ranked.filter((name) => !this.isEmergency(name));
    const emergencies = ranked.filter((name) => this.isEmergency(name));
    const excludedFeatures = [
      ...regular.splice(FIRST_EMERGENCY_BIT),
      ...emergencies.splice(BITMASK_WIDTH - FIRST_EMERGENCY_BIT),
    ];
    const bits = new Map([
      ...regular.map((name, i) => [name, i] as const),
      ...emergencies.map((name, i) => [name, FIRST_EMERGENCY_BIT + i] as const),
    ]);
    if (
      bits.size !== this.bits.size ||
      [...bits].some(([name, bit]) => this.bits.get(name) !== bit)
    )
      this.currentVersion++;
    this.bits = bits;
    return {
      pruned: excludedFeatures.length,
      retained: bits.size,
      version: this.currentVersion,
      excludedFeatures,
    };
  }

  snapshot(): SchemaSnapshot {
    return {
      version: this.currentVersion,
      featureToBit: new Map(this.bits),
      bitToFeatures: new Map(this.bitToFeatures),
      totalTracked: this.counts.size,
      activeFeatures: this.bits.size,
      emergencyCount: [...this.bits.keys()].filter((name) => this.isEmergency(name)).length,
    };
  }

  exportSchema(): ExportedSchema {
    const schema = {
      version: this.currentVersion,
      entries: [...this.bits].sort((a, b) => a[1] - b[1]),
      emergencyPrefix: this.prefix,
      emergencyFeatures: [...this.listedEmergencies].sort(),
    };
    return { ...schema, fingerprint: fingerprintOf(schema) };
  }

  /** Replaces the whole schema, and clears the use counts. If it throws, nothing has changed. */
  importSchema(schema: ExportedSchema): void {
    const { version, entries, emergencyPrefix, emergencyFeatures, fingerprint } = schema;
    const refuse = (problem: string): Error =>
      new Error(`The schema cannot be imported: ${problem}.`);
    if (!Number.isInteger(version) || version < 0)
      throw refuse('its version is not a whole number');
    if (![entries, emergencyFeatures].every(Array.isArray) || typeof emergencyPrefix !== 'string')
      throw refuse('it is not what exportSchema gives');
    const bits = new Map<string, number>();
    for (const [name, bit] of entries) {
      if (typeof name !== 'string' || name === '' || bits.has(name))
        throw refuse(`the name ${JSON.stringify(name)} is empty or a duplicate`);
      if (
        !Number.isInteger(bit) ||
        bit < 0 ||
        bit >= BITMASK_WIDTH ||
        [...bits.values()].includes(bit)
      )
        throw refuse(`the bit of ${name} is out of range or a duplicate`);
      const isEmergency = emergencyFeatures.includes(name) || name.startsWith(emergencyPrefix);
      if (isEmergency && bit < FIRST_EMERGENCY_BIT)
        throw refuse(`the emergency ${name} is on bit ${bit}, where it would veto nothing`);
      bits.set(name, bit);
    }
    if (fingerprint !== fingerprintOf(schema)) throw refuse('its fingerprint does not match');
    [this.bits, this.prefix, this.listedEmergencies, this.currentVersion] = [
      bits,
      emergencyPrefix,
      new Set(emergencyFeatures),
      version,
    ];
    this.counts.clear();
  }
}
