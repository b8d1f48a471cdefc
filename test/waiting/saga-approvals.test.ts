import { writeFileSync } from 'node:fs';
import { Expectation, Stage } from '@waggle/protocol';
import { saga } from '@waggle/sdk';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  agents = new Agents(waggle);
});

const decide = (id, approve, note = '', as = 'user') =>
  waggle.as(as).waiting.decide({ id, approve, note });
const traceOf = async (id) => (await waggle.as('user').bus.trace({ id })).recipients[0];
const inSaga = async (id, handle = 'user') =>
  (await waggle.inbox(handle)).filter(({ conversationId }) => conversationId === id);

/** Starts a saga that books, asks for an approval and pays, and waits until the approval has come. */
async function trip(settings = {}) {
  const server = await agents.add();
  const calls = [];
  const agent = server
    .create()
    .step('book', { run: () => calls.push('book'), reverse: () => calls.push('unbook') })
    .step('pay', { run: ({ results }) => calls.push(results.approve) });
  await agent.start();
  const step = { agent: 'user', action: 'approve', approval: true, ...settings };
  const { id, warnings } = await agent.sagas.start(
    saga('trip')
      .step({ agent: server.me, action: 'book', reverse: true })
      .step(step)
      .step({ agent: server.me, action: 'pay' }),
  );
  const approval = await until('it has come', async () => (await inSaga(id, step.agent))[0]);
  return { id, warnings, approval, calls, me: server.me, sagas: agent.sagas };
}

test('no reply decides an approval, and only its own agent approves it', async () => {
  const { id, warnings, approval, calls, me, sagas } = await trip();
  expect([warnings, approval.expects]).toEqual([[], Expectation.DECISION]);
  for (const labels of [[], ['failed'], ['retry']])
    await waggle.as('user').bus.send({ replyTo: approval.id, body: 'approve', labels });
  await until('each is answered', async () => (await inSaga(id)).length === 4);
  expect((await inSaga(id))[3].body).toContain(`waggle approve ${approval.id}`);
  await expect(decide(approval.id, true, '', me)).rejects.toMatchObject({ code: 'forbidden' });
  expect([(await sagas.get(id)).currentStep, calls]).toEqual(['approve', ['book']]);

  await decide(approval.id, true, 'Fine.');
  expect((await sagas.wait(id)).state).toBe('completed');
  expect(calls).toEqual(['book', { approved: true, by: 'user', note: 'Fine.' }]);
  expect(await traceOf(approval.id)).toMatchObject({
    stage: Stage.HANDLED,
    reason: 'Approved by user.',
  });
  expect((await inSaga(id)).filter(({ expects }) => expects)).toEqual([]);
  expect((await waggle.run(`saga show ${id} --me user`)).stdout).toMatch(
    /Approved by user at 20.*Fine/,
  );
  await decide(approval.id, true, 'Fine.');
  await expect(decide(approval.id, false)).rejects.toThrow(/decided/);
});

test("an agent's final reply decides nothing, and its rejection rolls the saga back", async () => {
  const judge = await agents.add();
  const { id, approval, calls, sagas } = await trip({ agent: judge.me });
  await judge.start({}, ({ messages, replyFinal }) => messages[0].expects && replyFinal('yes'));
  await waggle.reach(approval.id, 'handled');
  await decide(approval.id, false, 'Too dear.', judge.me);
  expect(await sagas.wait(id)).toMatchObject({
    state: 'compensated',
    error: `approve: Rejected by ${judge.me}. Too dear.`,
    steps: [{}, { run: { attempts: 1 }, decision: { approved: false, by: judge.me } }, {}],
  });
  expect(calls).toEqual(['book', 'unbook']);
  expect((await traceOf(approval.id)).reason).toBe(`Rejected by ${judge.me}.`);
});

test('a timeout or a cancel rolls it back, and a late decision is refused', async () => {
  const [slow, cancelled] = [await trip({ timeout: '1500ms' }), await trip()];
  await cancelled.sagas.cancel(cancelled.id);
  for (const { id, approval, calls, sagas } of [cancelled, slow]) {
    expect([(await sagas.wait(id)).state, calls]).toEqual(['compensated', ['book', 'unbook']]);
    await expect(decide(approval.id, true)).rejects.toThrow(/can no longer be decided/);
    expect(await inSaga(id)).toEqual([]);
  }
});

test('an ordinary step for a person warns, and says how to reject it', async () => {
  const { id, warnings, approval, sagas } = await trip({ approval: false });
  expect(warnings).toEqual([expect.stringContaining('approval: true')]);
  expect(approval.body).toContain(`waggle reply --id ${approval.id} --label failed`);
  await waggle.as('user').bus.send({ replyTo: approval.id, body: 'No' });
  expect((await sagas.wait(id)).state).toBe('completed');

  const definition = 'steps: [{agent: user, action: sign}]';
  writeFileSync(sandbox.path('saga.yaml'), definition);
  expect((await waggle.run('saga start saga.yaml --me user')).stderr).toMatch(
    /Warning: .*any reply/,
  );
  expect((await agents.rest('user', 'POST /sagas', definition)).body.warnings).toHaveLength(1);
});

test.each([
  ['approval: true, break: false', /line 1.*break: false/],
  ['approval: yes', /approval.*true, false/],
  ['approval: ', /approval.*true, false/],
  ['aproval: true', /Did you mean approval/],
])('a definition with %s is refused by name', async (keys, message) => {
  const definition = `steps: [{agent: user, action: approve, ${keys}}]`;
  await expect(waggle.as('user').sagas.startSaga({ definition })).rejects.toThrow(message);
});
