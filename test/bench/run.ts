/**
 * `npm run bench -- [SCENARIO…] [--json] [--check] [--record] [--runs N] [--only SIDE]`.
 * docs/performance.md describes each scenario.
 */

import { parseArgs } from 'node:util';
import { inSandbox } from '../harness/sandbox.ts';
import { type Results, record, regressions } from './record.ts';
import { median, type Reading, type Scenario, type Side } from './scenario.ts';
import { DEFAULT_NAMES, SCENARIOS } from './scenarios.ts';

const { values, positionals } = parseArgs({
  options: {
    json: { type: 'boolean' },
    check: { type: 'boolean' },
    record: { type: 'boolean' },
    runs: { type: 'string', default: '3' },
    only: { type: 'string' },
  },
  allowPositionals: true,
});

function refuse(problem: string): never {
  console.error(problem);
  process.exit(2);
}

function chosenSides(name: string, { ours, baseline, beside }: Scenario): [string, Side][] {
  const all = new Map(Object.entries({ ours, baseline, ...beside }));
  if (values.only === undefined) return [...all];
  const side =
    all.get(values.only) ??
    refuse(`${name} has no side ${values.only}. Choose from: ${[...all.keys()].join(', ')}.`);
  return [[values.only, side]];
}

const round = (value: number): number => Number(value.toPrecision(4));

/** The median of each figure, named after its side. */
function summarise(side: string, readings: Reading[]): Record<string, number> {
  const figures = Object.keys(readings[0] ?? {}).map((key) => [
    key === 'value' ? side : side + key.charAt(0).toUpperCase() + key.slice(1),
    round(median(readings.map((reading) => reading[key] ?? Number.NaN))),
  ]);
  return Object.fromEntries(figures);
}

/** Puts `ours`, `baseline` and `ratio` first, and ours ÷ each further side last, as `<side>Ratio`. */
function withRatios(figures: Record<string, number>, beside: string[]): Record<string, number> {
  const { ours = Number.NaN, baseline = Number.NaN, ...rest } = figures;
  const ratios = beside.map((side) => [`${side}Ratio`, round(ours / (rest[side] ?? Number.NaN))]);
  return { ours, baseline, ratio: round(ours / baseline), ...rest, ...Object.fromEntries(ratios) };
}

if (values.only !== undefined && (values.check || values.record))
  refuse('--only gives no ratio, so it cannot be used with --check or --record.');
const chosen = (positionals.length > 0 ? positionals : DEFAULT_NAMES).map((name) => {
  const scenario =
    SCENARIOS.get(name) ??
    refuse(`There is no scenario ${name}. Choose from: ${[...SCENARIOS.keys()].join(', ')}.`);
  return { name, scenario, sides: chosenSides(name, scenario) };
});

const results: Results = {};
for (const { name, scenario, sides } of chosen) {
  const readings = new Map(sides.map(([side]) => [side, [] as Reading[]]));
  for (let run = 1; run <= (Number(values.runs) || 1); run++) {
    for (const [side, measure] of sides) {
      const reading = await inSandbox(measure);
      readings.get(side)?.push(reading);
      console.error(`${name}, run ${run}, ${side}: ${round(reading.value)} ${scenario.unit}`);
    }
  }
  const figures = Object.assign({}, ...[...readings].map(([side, all]) => summarise(side, all)));
  results[name] =
    values.only === undefined ? withRatios(figures, Object.keys(scenario.beside ?? {})) : figures;
}

const problems = values.check ? regressions(results) : [];
for (const problem of problems) console.error(problem);
if (values.record) record(results);
if (values.json) console.log(JSON.stringify(results));
else console.table(results);
process.exitCode = problems.length > 0 ? 1 : 0;
