export type Decision = 'EXECUTE' | 'SYNTHESIZE' | 'REJECT';

export interface Thresholds {
  /** The final score from which the decision is `EXECUTE`. The default is 0.55. */
  executeThreshold?: number | undefined;
  /** The final score from which the decision is `SYNTHESIZE`. The default is 0.4. */
  synthesizeThreshold?: number | undefined;
}

export interface Scores {
  /** The weight of the features that are present, as a share of the total weight. */
  rawScore: number;
  /** The weighted mean support of the features that are present. */
  confidenceScore: number;
  /**
   * The score that decides. An `Arbiter` takes 0.6 of `rawScore` plus 0.4 of `confidenceScore`, and
   * `scoreConsensus` takes their product.
   */
  finalScore: number;
}

export const VETOED: Scores = { rawScore: 0, confidenceScore: 0, finalScore: 0 };

export function blend(rawScore: number, confidenceScore: number): Scores {
  return {
    rawScore,
    confidenceScore,
    finalScore: Math.min(1, rawScore * 0.6 + confidenceScore * 0.4),
  };
}

export function decisionFor(
  { finalScore }: Scores,
  { executeThreshold = 0.55, synthesizeThreshold = 0.4 }: Thresholds,
): Decision {
  return finalScore >= executeThreshold
    ? 'EXECUTE'
    : finalScore >= synthesizeThreshold
      ? 'SYNTHESIZE'
      : 'REJECT';
}
