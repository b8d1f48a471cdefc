import { findProgram } from '@waggle/home';
import { expect, test } from 'vitest';
import { need, testSandbox } from '../harness/vitest.ts';
import { runFaults } from './fault-run.ts';

test('a short run of faults loses, repeats and reorders nothing', {
  timeout: 600_000,
}, async (context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  const outcome = await runFaults(testSandbox(), {
    seed: 'ci',
    messages: 2000,
    faults: 15,
    rate: 200,
    sagas: 50,
    waiting: 4,
    partitions: 2,
    backups: 1,
    report: () => undefined,
  });
  expect(outcome).toMatchObject({
    findings: { lost: [], duplicated: [], reordered: [] },
    complaints: [],
    backups: 1,
  });
  expect(outcome.resumed).toBeGreaterThan(0);
});
