import type { Sandbox } from '../harness/sandbox.ts';

/** `value` is what the ratio compares. Any other figures are reported beside it. */
export type Reading = { value: number } & Record<string, number>;

/** A side starts its own servers in a fresh sandbox, and has the machine to itself. */
export type Side = (sandbox: Sandbox) => Promise<Reading>;

export interface Scenario {
  readonly unit: string;
  readonly ours: Side;
  readonly baseline: Side;
  /** Further sides, by name, which are measured in the same run and reported after the ratio. */
  readonly beside?: Record<string, Side>;
}

export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(share * values.length)] ?? Number.NaN;
}

export function median(values: number[]): number {
  return percentile(values, 0.5);
}

/** In milliseconds, over so many goes in turn. */
export async function medianTime(
  count: number,
  work: (index: number) => Promise<unknown>,
): Promise<number> {
  const times: number[] = [];
  for (let i = 0; i < count; i++) {
    const started = performance.now();
    await work(i);
    times.push(performance.now() - started);
  }
  return median(times);
}
