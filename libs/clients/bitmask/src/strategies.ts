import { activeBits, type Bitmask, setBit, testBit } from './primitives.ts';
import type { Decision, Scores } from './scores.ts';

export interface StrategyCandidate {
  id: string;
  mask: Bitmask;
  confidence?: ReadonlyMap<number, number> | undefined;
}

export interface StrategyOptions {
  /** The best candidate wins if it leads by more than this. The default is 0.15. */
  leadThreshold?: number;
  /** All candidates are rejected if the best scores below this. The default is 0.4. */
  rejectThreshold?: number;
  /** The confidence to use for candidates that have none of their own. */
  globalConfidence?: ReadonlyMap<number, number>;
}

export interface StrategyRanking extends Scores {
  id: string;
  mask: Bitmask;
}

export interface StrategyResult {
  decision: Decision;
  /** The winner, when the decision is `EXECUTE`. */
  selectedStrategyId?: string;
  /** The bits that most of the leading candidates share, when the decision is `SYNTHESIZE`. */
  synthesizedMask?: Bitmask;
  leadScore: number;
  /** Every candidate, the best first. */
  rankings: StrategyRanking[];
}

export function chooseStrategy(
  scored: StrategyRanking[],
  { leadThreshold = 0.15, rejectThreshold = 0.4 }: StrategyOptions,
): StrategyResult {
  const rankings = scored.toSorted(
    (a, b) => b.finalScore - a.finalScore || Number(a.id > b.id) - Number(a.id < b.id),
  );
  const [first, second] = rankings;
  const leadScore = (first?.finalScore ?? 0) - (second?.finalScore ?? 0);
  if (!first || first.finalScore < rejectThreshold)
    return { decision: 'REJECT', leadScore, rankings };
  if (leadScore > leadThreshold)
    return { decision: 'EXECUTE', selectedStrategyId: first.id, leadScore, rankings };

  const close = rankings
    .slice(0, 3)
    .filter(({ finalScore }) => first.finalScore - finalScore <= leadThreshold);
  const contenders = close.length >= 2 ? close : rankings.slice(0, 2);
  const synthesizedMask = activeBits(contenders.reduce((all, { mask }) => all | mask, 0n))
    .filter(
      (bit) => contenders.filter(({ mask }) => testBit(mask, bit)).length > contenders.length / 2,
    )
    .reduce(setBit, 0n);
  return { decision: 'SYNTHESIZE', synthesizedMask, leadScore, rankings };
}
