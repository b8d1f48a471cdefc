import { FIRST_EMERGENCY_BIT } from './primitives.ts';
import { type Decision, decisionFor, type Scores, type Thresholds, VETOED } from './scores.ts';

export interface ConsensusOptions extends Thresholds {
  /** The share of the voters that a feature needs in order to count. The default is 0.5. */
  minSupport?: number | undefined;
  /** Weights by feature name, so that they survive a prune. The default is 1. */
  weights?: ReadonlyMap<string, number>;
}

export interface FeatureSupport {
  name: string;
  bit: number;
  votes: number;
  /** The share of the voters that voted for this feature. */
  support: number;
  weight: number;
  counted: boolean;
}

export interface ConsensusResult extends Scores {
  decision: Decision;
  hasEmergency: boolean;
  /** Every feature of the schema, by bit. */
  features: FeatureSupport[];
}

/**
 * Scores a round as the share of the schema's weight that has at least `minSupport`, with each
 * feature counting in proportion to its support. Unlike the arbiter's score, this never falls when
 * a feature gains a vote. `counts` has the votes for each of the 64 bits.
 */
export function scoreConsensus(
  { counts, voters }: { counts: ArrayLike<number>; voters: number },
  featureToBit: Iterable<readonly [string, number]>,
  options: ConsensusOptions = {},
): ConsensusResult {
  const { minSupport = 0.5, weights } = options;
  const features = Array.from(featureToBit, ([name, bit]): FeatureSupport => {
    const votes = counts[bit] ?? 0;
    const support = votes && votes / voters;
    return {
      name,
      bit,
      votes,
      support,
      weight: weights?.get(name) ?? 1,
      counted: votes > 0 && (support >= minSupport || bit >= FIRST_EMERGENCY_BIT),
    };
  }).sort((a, b) => a.bit - b.bit);

  let [total, present, supported] = [0, 0, 0];
  for (const { bit, weight, support, counted } of features) {
    if (bit < FIRST_EMERGENCY_BIT) total += weight;
    if (counted) [present, supported] = [present + weight, supported + support * weight];
  }
  const hasEmergency = Array.from(counts).some(
    (votes, bit) => votes > 0 && bit >= FIRST_EMERGENCY_BIT,
  );
  if (hasEmergency || present <= 0)
    return { decision: 'REJECT', ...VETOED, hasEmergency, features };
  const scores = {
    rawScore: present / total,
    confidenceScore: supported / present,
    finalScore: supported / total,
  };
  return { decision: decisionFor(scores, options), ...scores, hasEmergency, features };
}
