import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();

test('the team is killed half-way, and finishes without repeating a stored step', async () => {
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_DELIVERY_BACKOFF: '10ms' });
  await waggle.addAgents('planner', 'researcher', 'writer');
  const first = waggle.example('team/team.ts');
  const { id } = await waggle.as('user').bus.send({ to: ['planner'], body: 'bees' });
  const waitsOf = async (id) => (await waggle.as('user').bus.trace({ id })).recipients[0].waits;
  await until('the facts are in, and the writer has a first draft', async () => {
    const [wait, another] = await waitsOf(id);
    // A slow machine may miss the writer's sleep, and then kills the team at the approval.
    return !another && (wait.name === 'sign-off' || (await waitsOf(wait.messageId)).length > 0);
  });
  await first.kill();

  const second = waggle.example('team/team.ts');
  const [approval] = await waggle.inboxOf('user', 1);
  await waggle.json(`approve ${approval.id}`);
  await waggle.reach(id, 'handled');
  await second.stop();

  const post = 'An outline on bees, written out and polished';
  expect((first.stdout + second.stdout).match(/^\w+: .*/gm).sort()).toEqual([
    'planner: An outline on bees',
    'planner: published',
    'researcher: Three facts on bees',
    'writer: An outline on bees, written out',
    `writer: ${post}`,
  ]);
  expect((await waggle.thread('user', 'p2p/planner__user')).map(({ body }) => body)).toEqual([
    'bees',
    `Published:\n${post}\nThree facts on bees`,
  ]);
});

test("the testing page's example passes as printed, and the package has one class for each error", async () => {
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(`${ROOT}/docs/testing.md`, 'utf8'));
  const sameClasses = `
    import * as sdk from 'waggle-bus';
    import * as testing from 'waggle-bus/testing';
    for (const name of ['WaitError', 'TerminalError']) assert.equal(testing[name], sdk[name]);`;
  mkdirSync(sandbox.path('node_modules'));
  symlinkSync(ROOT, sandbox.path('node_modules', 'waggle-bus'));
  writeFileSync(sandbox.path('example.mjs'), example + sameClasses);
  const { code, stdout } = await new Child(sandbox, [process.execPath, '--test', 'example.mjs'])
    .done;
  expect(stdout).toMatch(/pass 2/);
  expect(code).toBe(0);
});
