import { findProgram } from '@waggle/home';
import { expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { need, testSandbox } from '../harness/vitest.ts';

/** Has Spin search every state of the model, and returns its report. */
async function check(context, ...defines) {
  need(context, findProgram('spin') && findProgram('gcc'), 'spin and gcc on PATH');
  const model = `${import.meta.dirname}/direct-intake.pml`;
  const flags = [...defines.map((name) => `-D${name}`), '-run', '-safety', '-O1', '-m10000'];
  const { stdout, stderr } = await new Child(testSandbox(), ['spin', ...flags, model]).done;
  return stdout + stderr;
}

test('messages keep their order whichever way they reach dispatch, under crashes and pauses', async (context) => {
  const report = await check(context);
  expect(report).toContain('errors: 0');
  expect(report).not.toMatch(/Search not completed|depth too small/);
});

test.for(['IGNORE_WRITERS_LOG', 'KEEP_OLD_CHECK'])(
  'the checker rejects %s',
  async (variant, context) => {
    expect(await check(context, variant)).toContain('assertion violated (direct==(stored+1))');
  },
);
