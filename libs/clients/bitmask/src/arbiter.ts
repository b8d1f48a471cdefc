import { aggregateMasks } from './coordinator.ts';
import type { BitmaskMessage } from './message.ts';
import { activeBits, BITMASK_WIDTH, type Bitmask, hasEmergency } from './primitives.ts';
import {
  blend,
  type Decision,
  decisionFor,
  type Scores,
  type Thresholds,
  VETOED,
} from './scores.ts';
import {
  chooseStrategy,
  type StrategyCandidate,
  type StrategyOptions,
  type StrategyResult,
} from './strategies.ts';

export interface ArbiterResult extends Scores {
  decision: Decision;
  activeBitCount: number;
  hasEmergency: boolean;
  scoringTimeUs: number;
}

export type ArbiterTelemetryEvent =
  | { type: 'decision'; result: ArbiterResult }
  | { type: 'score_messages'; messageCount: number; staleCount: number; result: ArbiterResult }
  | { type: 'strategy_decision'; result: StrategyResult };

export interface ArbiterConfig extends Thresholds {
  /** A weight for each of the 64 bits. The default is 1 for all. */
  weights?: ArrayLike<number>;
  /** Whether an emergency bit is a veto. The default is true. */
  emergencyOverride?: boolean;
  onTelemetry?(event: ArbiterTelemetryEvent): void;
}

/**
 * Scores a mask against the weights of all 64 bits. A single voter can swing that score, so rounds
 * on the bus use `scoreConsensus` by default.
 */
export class Arbiter {
  private readonly weights: Float64Array;
  private totalWeight: number;

  constructor(private readonly config: ArbiterConfig = {}) {
    this.weights = Float64Array.from(config.weights ?? Array(BITMASK_WIDTH).fill(1));
    if (this.weights.length !== BITMASK_WIDTH)
      throw new RangeError(
        `An arbiter needs ${BITMASK_WIDTH} weights, not ${this.weights.length}.`,
      );
    this.totalWeight = this.weights.reduce((sum, weight) => sum + weight, 0);
  }

  weightOf(position: number): number {
    const weight = this.weights[position];
    if (weight === undefined)
      throw new RangeError(`A bit's position is a whole number from 0 to 63, not ${position}.`);
    return weight;
  }

  setWeight(position: number, weight: number): void {
    this.totalWeight = this.totalWeight - this.weightOf(position) + weight;
    this.weights[position] = weight;
  }

  score(mask: Bitmask, confidence?: ReadonlyMap<number, number>): ArbiterResult {
    const started = performance.now();
    const scores = this.weigh(mask, confidence);
    const result: ArbiterResult = {
      decision: this.isVetoed(mask) ? 'REJECT' : decisionFor(scores, this.config),
      ...scores,
      activeBitCount: activeBits(mask).length,
      hasEmergency: hasEmergency(mask),
      scoringTimeUs: (performance.now() - started) * 1000,
    };
    this.config.onTelemetry?.({ type: 'decision', result });
    return result;
  }

  /**
   * Scores messages together. Every one counts, including repeats and stale ones. Use a
   * `Coordinator` to count one for each agent.
   */
  scoreMessages(
    messages: readonly BitmaskMessage[],
    schemaVersion?: number,
  ): ArbiterResult & { staleCount: number } {
    const { aggregatedMask, confidence } = aggregateMasks(messages.map(({ mask }) => mask));
    const staleCount = messages.filter(
      (message) => schemaVersion !== undefined && message.schemaVersion !== schemaVersion,
    ).length;
    const result = {
      ...this.score(aggregatedMask, confidence),
      ...(messages.length === 0 && { decision: 'REJECT' as const }),
      staleCount,
    };
    this.config.onTelemetry?.({
      type: 'score_messages',
      messageCount: messages.length,
      staleCount,
      result,
    });
    return result;
  }

  /**
   * Ranks candidates, and chooses among them. A candidate with an emergency bit scores 0, but does
   * not veto the others.
   */
  scoreStrategies(
    candidates: readonly StrategyCandidate[],
    options: StrategyOptions = {},
  ): StrategyResult {
    const rankings = candidates.map(({ id, mask, confidence }) => ({
      id,
      mask,
      ...this.weigh(mask, confidence ?? options.globalConfidence),
    }));
    const result = chooseStrategy(rankings, options);
    this.config.onTelemetry?.({ type: 'strategy_decision', result });
    return result;
  }

  private isVetoed(mask: Bitmask): boolean {
    return (this.config.emergencyOverride ?? true) && hasEmergency(mask);
  }

  /**
   * Sums in ascending order of bit. Floating-point addition depends on order, so another order
   * would change the scores' last digits.
   */
  private weigh(mask: Bitmask, confidence: ReadonlyMap<number, number> | undefined): Scores {
    if (this.isVetoed(mask)) return VETOED;
    let [present, supported] = [0, 0];
    for (const bit of activeBits(mask)) {
      present += this.weightOf(bit);
      supported += (confidence?.get(bit) ?? 0) * this.weightOf(bit);
    }
    const raw = this.totalWeight > 0 ? present / this.totalWeight : 0;
    return blend(raw, confidence?.size && present > 0 ? supported / present : raw);
  }
}
