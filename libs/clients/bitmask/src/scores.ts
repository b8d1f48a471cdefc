export type Decision = 'EXECUTE' | 'SYNTHESIZE' | 'REJECT';

export interface Thresholds {
  /** The default is 0.55. */
  executeThreshold?: number | undefined;
  /** The default is 0.4. */
  synthesizeThreshold?: number | undefined;
}

export interface Scores {
  /** The share of all weight that is present. */
  rawScore: number;
  /** The weighted mean support of what is present. */
  confidenceScore: number;
  /** 0.6 of the first, and 0.4 of the second. */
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
