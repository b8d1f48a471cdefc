import type { Sandbox } from '../harness/sandbox.ts';

/** `value` is what the ratio compares. Any other figures are reported beside it. */
export type Reading = { value: number } & Record<string, number>;

/** Each side starts its own servers in a fresh sandbox, and has the machine to itself. */
export interface Scenario {
  readonly unit: string;
  ours(sandbox: Sandbox): Promise<Reading>;
  baseline(sandbox: Sandbox): Promise<Reading>;
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(share * values.length)] ?? Number.NaN;
}

export function median(values: number[]): number {
  return percentile(values, 0.5);
}
