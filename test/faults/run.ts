/** `npm run test:faults -- [--seed S] [--messages N] [--faults N] [--rate N] [--waiting N] [--backups N]`. docs/operations.md describes it. */
import { parseArgs } from 'node:util';
import { inSandbox } from '../harness/sandbox.ts';
import { runFaults } from './fault-run.ts';

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    messages: { type: 'string', default: '50000' },
    faults: { type: 'string', default: '50' },
    rate: { type: 'string', default: '500' },
    waiting: { type: 'string', default: '40' },
    backups: { type: 'string', default: '3' },
  },
});
const plan = {
  seed: values.seed,
  messages: Number(values.messages),
  faults: Number(values.faults),
  rate: Number(values.rate),
  sagas: 500,
  waiting: Number(values.waiting),
  partitions: 8,
  backups: Number(values.backups),
};
const { findings, complaints, ...counts } = await inSandbox((sandbox) =>
  runFaults(sandbox, { ...plan, report: console.error }),
);

const problems = [...Object.values(findings).flat(), ...complaints];
for (const problem of problems.slice(0, 50)) console.error(problem);
const { lost, duplicated, reordered } = findings;
console.log(
  JSON.stringify({
    ...counts,
    lost: lost.length,
    duplicated: duplicated.length,
    reordered: reordered.length,
  }),
);
process.exitCode = problems.length > 0 ? 1 : 0;
