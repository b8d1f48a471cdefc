import { Arbiter, type ArbiterConfig } from './arbiter.ts';
import { BITMASK_WIDTH, FIRST_EMERGENCY_BIT } from './primitives.ts';

const EMERGENCY_WEIGHT = 0.45;

function weights(usual: (bit: number) => number, special: Record<number, number>): number[] {
  return Array.from({ length: BITMASK_WIDTH }, (_, bit) =>
    bit >= FIRST_EMERGENCY_BIT ? EMERGENCY_WEIGHT : (special[bit] ?? usual(bit)),
  );
}

/**
 * Creates an arbiter with preset weights. They are by bit position, so the order in which you
 * register features matters.
 */
export function createFinancialArbiter(overrides: ArbiterConfig = {}): Arbiter {
  const special = { 0: 0.25, 1: 0.25, 2: 0.2, 3: 0.2, 8: 0.2, 10: 0.18, 12: 0.15, 13: 0.22 };
  return new Arbiter({
    weights: weights((bit) => (bit >= 48 ? 0.12 : 0.08), special),
    ...overrides,
  });
}

export function createRoboticArbiter(overrides: ArbiterConfig = {}): Arbiter {
  return new Arbiter({ weights: weights(() => 0.1, { 0: 0.3, 4: 0.25, 10: 0.2 }), ...overrides });
}
