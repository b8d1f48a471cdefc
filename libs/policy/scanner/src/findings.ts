export type Family = 'override' | 'spoofing' | 'secrets' | 'exfiltration' | 'hidden';

/**
 * The weights of signs of injection. At the default threshold a strong sign flags a text by itself,
 * and a medium one does together with any other.
 */
export const STRONG = 0.8;
export const MEDIUM = 0.4;
export const WEAK = 0.25;

/** A long text has many weak signs by chance, so only this many of each family count. */
const SIGNS_PER_REASON = 2;

/** The signs in one text, by their family or the name of the operator's pattern. */
export class Findings {
  private readonly signs = new Map<string, Map<unknown, number>>();

  /** A rule counts once, however often it matches. */
  note(reason: string, rule: unknown, weight: number): void {
    const rules = this.signs.get(reason) ?? new Map<unknown, number>();
    this.signs.set(reason, rules.set(rule, Math.max(weight, rules.get(rule) ?? 0)));
  }

  /** Returns each reason's combined weight, the highest first. */
  weights(): [reason: string, weight: number][] {
    return Array.from(this.signs, ([reason, rules]): [string, number] => {
      const weights = [...rules.values()].sort((a, b) => b - a);
      return [reason, combine(weights.slice(0, SIGNS_PER_REASON))];
    }).sort(([, a], [, b]) => b - a);
  }
}

/** Combines weights as independent probabilities, so that one more sign never lowers the risk. */
export function combine(weights: number[]): number {
  const harmless = weights.reduce((chance, weight) => chance * (1 - weight), 1);
  return Math.round(100 * (1 - harmless)) / 100;
}
