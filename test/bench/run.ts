/** `npm run bench -- [SCENARIO…] [--json]`. docs/performance.md describes each scenario. */
import { parseArgs } from 'node:util';
import { inSandbox } from '../harness/sandbox.ts';
import { median, type Reading, type Scenario } from './scenario.ts';
import { SCENARIOS } from './scenarios.ts';

const RUNS = 3;

const { values, positionals } = parseArgs({
  options: { json: { type: 'boolean' } },
  allowPositionals: true,
});
const names = positionals.length > 0 ? positionals : [...SCENARIOS.keys()];
const chosen = names.map((name): [string, Scenario] => {
  const scenario = SCENARIOS.get(name);
  if (scenario) return [name, scenario];
  console.error(`There is no scenario ${name}. Choose from: ${[...SCENARIOS.keys()].join(', ')}.`);
  return process.exit(2);
});

const round = (value: number): number => Number(value.toPrecision(4));

/** The median of each figure, named after its side. */
function summarise(side: string, readings: Reading[]): Record<string, number> {
  const figures = Object.keys(readings[0] ?? {}).map((key) => [
    key === 'value' ? side : side + key.charAt(0).toUpperCase() + key.slice(1),
    round(median(readings.map((reading) => reading[key] ?? Number.NaN))),
  ]);
  return Object.fromEntries(figures);
}

const results: Record<string, Record<string, number>> = {};
for (const [name, scenario] of chosen) {
  const readings = { ours: [] as Reading[], baseline: [] as Reading[] };
  for (let run = 1; run <= RUNS; run++) {
    for (const side of ['ours', 'baseline'] as const) {
      const reading = await inSandbox(scenario[side]);
      readings[side].push(reading);
      console.error(`${name}, run ${run}, ${side}: ${round(reading.value)} ${scenario.unit}`);
    }
  }
  const figures = {
    ...summarise('ours', readings.ours),
    ...summarise('baseline', readings.baseline),
  };
  const { ours = Number.NaN, baseline = Number.NaN, ...rest } = figures;
  results[name] = { ours, baseline, ratio: round(ours / baseline), ...rest };
}

if (values.json) console.log(JSON.stringify(results));
else console.table(results);
