/** The committed ratios, which `--check` compares with and `--record` replaces, and their chart. */
import { readFileSync, writeFileSync } from 'node:fs';
import { ROOT } from '../harness/sandbox.ts';
import { drawChart, type Panel } from './chart.ts';
import { SCENARIOS } from './scenarios.ts';

export type Results = Record<string, Record<string, number>>;

const FILE = `${ROOT}/test/bench/baseline.json`;
/** On shared cores a ratio moves by a quarter from run to run. */
const CLEARLY = 1.5;
/** The scenarios in the chart, each with the name of its baseline. */
const CHARTED_RATES = {
  answers: 'Restate',
  ask: 'Restate',
  steps: 'Restate',
  'one-way': 'BullMQ',
  throughput: 'BullMQ',
  'throughput-fsync': 'BullMQ',
  saga: 'BullMQ',
  jetstream: 'bare JetStream',
};
const CHARTED_TIMES = { 'answer-latency': 'Restate', 'one-way-latency': 'BullMQ' };

const recorded = (): Record<string, number> => JSON.parse(readFileSync(FILE, 'utf8'));

export function regressions(results: Results): string[] {
  const before = recorded();
  return Object.entries(results).flatMap(([name, { ratio = Number.NaN }]) => {
    const was = before[name];
    if (!was) return [];
    const worse = SCENARIOS.get(name)?.unit.endsWith('/s') ? was / ratio : ratio / was;
    return worse <= CLEARLY ? [] : `${name} has regressed: its ratio is ${ratio}, and was ${was}.`;
  });
}

export function record(results: Results): void {
  const ratios = {
    ...recorded(),
    ...Object.fromEntries(Object.entries(results).map(([name, { ratio }]) => [name, ratio ?? 0])),
  };
  writeFileSync(FILE, `${JSON.stringify(ratios, null, 2)}\n`);
  // A scenario that has never been recorded has no bar.
  const barsOf = (baselines: Record<string, string>): Panel['bars'] =>
    Object.entries(baselines).flatMap(([name, baseline]) => {
      const ratio = ratios[name];
      return ratio === undefined ? [] : { label: `${name} ÷ ${baseline}`, ratio };
    });
  const chart = drawChart("Waggle's figures, as multiples of each baseline's", [
    { title: 'Rate: longer is better', bars: barsOf(CHARTED_RATES) },
    { title: 'Median latency: shorter is better', bars: barsOf(CHARTED_TIMES) },
  ]);
  writeFileSync(`${ROOT}/docs/images/performance.svg`, chart);
}
