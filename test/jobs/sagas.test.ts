import { writeFileSync } from 'node:fs';
import { saga, TerminalError } from '@waggle/sdk';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { ROOT } from '../harness/sandbox.ts';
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

const fail = (why) => () => {
  throw new TerminalError(why);
};

/** One agent that serves these steps and logs its calls, and another that starts a saga of them in order. */
async function run(handlers, settings = {}, options = {}) {
  const [server, starter] = [await agents.add(), await agents.add()];
  const [worker, { sagas }] = [server.create(), starter.create()];
  const calls = [];
  let definition = saga('trip', options);
  for (const [action, { run = () => action, reverse = () => null }] of Object.entries(handlers)) {
    const logged = (name, work) => (call) => calls.push({ ...call, name }) && work(call);
    worker.step(action, { run: logged(action, run), reverse: logged(`-${action}`, reverse) });
    definition = definition.step({
      agent: server.me,
      action,
      reverse: true,
      retry: { backoff: '10ms' },
      ...settings[action],
    });
  }
  await worker.start();
  const { id } = await sagas.start(definition);
  const order = () => calls.map(({ name }) => name).join(' ');
  return { id, sagas, calls, order, me: starter.me, end: () => sagas.wait(id) };
}

function file(text: string): string {
  writeFileSync(sandbox.path('saga.yaml'), text);
  return 'saga.yaml';
}

test('steps run in order, see the earlier results, and the outcome reaches the starter', async () => {
  const { id, end, calls, me } = await run(
    { book: { run: ({ input }) => ({ seat: input.row }) }, pay: {} },
    { book: { input: { row: 7 } } },
  );
  expect(await end()).toMatchObject({
    state: 'completed',
    steps: [{ run: { result: { seat: 7 } } }, { run: { result: 'pay' } }],
  });
  expect(calls[1]).toMatchObject({
    results: { book: { seat: 7 } },
    key: `${id}:pay:run`,
    starter: me,
  });
  expect(await waggle.inboxOf(me, 1)).toMatchObject([{ labels: ['saga', 'saga:completed'] }]);
  expect(await waggle.thread(me, `saga/${id}`)).toHaveLength(5);
});

test('a terminal failure is undone in reverse, the failed step first', async () => {
  const { id, end, order, calls } = await run(
    { a: {}, b: {}, c: {}, d: { run: fail('full') }, e: {} },
    { b: { reverse: false } },
  );
  const { state, error, steps } = await end();
  expect([state, error, order()]).toEqual(['compensated', 'd: full', 'a b c d -d -c -a']);
  expect(steps.map(({ undo }) => undo.state)).toEqual([
    'done',
    'skipped',
    'done',
    'done',
    'pending',
  ]);
  expect(calls[4]).toMatchObject({
    result: undefined,
    runKey: `${id}:d:run`,
    key: `${id}:d:reverse`,
  });
  expect(calls[5].result).toBe('c');
});

test('any other error is retried under the same key, and `break: false` passes over a failure', async () => {
  const flaky = ({ attempt }) => (attempt < 3 ? Promise.reject(new Error('busy')) : 'ok');
  const { end, order, calls } = await run(
    { a: { run: flaky }, b: { run: flaky }, c: {} },
    { b: { break: false, retry: { attempts: 2, backoff: '1ms' } } },
  );
  expect(await end()).toMatchObject({
    state: 'completed',
    steps: [{ run: { attempts: 3 } }, { run: { state: 'failed', error: 'busy' } }, {}],
  });
  expect(order()).toBe('a a a b b c');
  expect(new Set(calls.map(({ key }) => key)).size).toBe(3);
});

test('a step that times out is told to stop, and undone, and its late result is fenced', async () => {
  const late = ({ abortSignal }) =>
    new Promise((resolve) => abortSignal.addEventListener('abort', () => resolve('late')));
  const { end, order, calls } = await run(
    { a: {}, slow: { run: late } },
    { slow: { timeout: '2s' } },
  );
  expect(await end()).toMatchObject({
    state: 'compensated',
    steps: [{}, { run: { state: 'timed_out', result: null } }],
  });
  expect(order()).toBe('a slow -slow -a');
  await until('it is aborted', () => calls[1].abortSignal.aborted);
});

test.each([
  ['continue', 'a b c -c -b -a', '-b'],
  ['halt', 'a b c -c -b', '-b -a'],
])(
  'an undo that gives up is visible and resumable, with onUndoFailure %s',
  async (onUndoFailure, before, after) => {
    let mended = false;
    const { id, end, order, me } = await run(
      { a: {}, b: { reverse: () => mended || fail('bank down')() }, c: { run: fail('no') } },
      {},
      { onUndoFailure },
    );
    expect(await end()).toMatchObject({
      state: 'stuck',
      error: 'c: no',
      steps: [{}, { undo: { state: 'failed', error: 'bank down' } }, {}],
    });
    expect(order()).toBe(before);
    expect((await waggle.inboxOf(me, 1))[0].labels).toContain('blocking');
    expect(await waggle.json(`saga list --open --me ${me}`)).toMatchObject([
      { id, state: 'stuck' },
    ]);
    mended = true;
    expect(await waggle.json(`saga retry ${id} --wait --me ${me}`)).toMatchObject({
      state: 'compensated',
    });
    expect(order()).toBe(`${before} ${after}`);
  },
);

test('cancelling starts the rollback, and never interrupts it', async () => {
  let release = () => undefined;
  const gate = new Promise((resolve) => (release = resolve));
  const { id, sagas, end, order, me } = await run({
    a: { reverse: () => gate },
    b: { run: () => new Promise(() => undefined) },
  });
  await until('b runs', () => order() === 'a b');
  await sagas.cancel(id);
  await until('a is being undone', () => order() === 'a b -b -a');
  expect((await agents.rest(me, `POST /sagas/${id}/cancel`)).body.state).toBe('compensating');
  await expect(sagas.retry(id)).rejects.toThrow('Only a stuck one');
  release();
  expect(await end()).toMatchObject({ state: 'compensated', error: `${me} cancelled it.` });
  expect(order()).toBe('a b -b -a');
});

test('a result over the limit fails its step by name', async () => {
  const { end } = await run({ big: { run: () => 'x'.repeat(20_000) } });
  expect(await end()).toMatchObject({
    state: 'compensated',
    error: expect.stringContaining('16 KiB'),
  });
});

test('an agent on the command line and a person each serve a step by replying', async () => {
  await waggle.addAgents('boss', 'clerk');
  const path = file(
    'name: hire\nsteps:\n  - {agent: clerk, action: draft, reverse: shred, input: {role: cook}}\n  - {agent: user, action: approve}\n',
  );
  const started = waggle.spawn(['saga', 'start', path, '--me', 'boss', '--wait', '--key', 'k']);
  await waggle.inboxOf('clerk', 1);
  const [step] = (await waggle.json('drain --me clerk')).drained;
  expect(step).toMatchObject({
    from: 'boss',
    context: { saga: { action: 'draft', input: { role: 'cook' } } },
  });
  await waggle.json(`reply --me clerk --id ${step.id} --body {"pages":2}`);

  const approval = await until('it is asked for', async () =>
    (await waggle.inbox('user')).find(({ stepKey }) => stepKey),
  );
  await waggle.json(`reply --me user --id ${approval.id} --body No. --label failed`);
  const [undo] = await waggle.inboxOf('clerk', 1);
  expect(JSON.parse(undo.contextJson).saga).toMatchObject({
    action: 'shred',
    direction: 'reverse',
    results: { draft: { pages: 2 } },
  });
  await waggle.json(`reply --me clerk --id ${undo.id} --body done`);
  expect(await started.done).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/undo draft: done\n.*compensated/),
  });
  expect(await waggle.json(`saga start ${path} --me boss --key k`)).toMatchObject({
    id: step.context.saga.id,
    state: 'compensated',
  });
});

test('timers survive a crash, a step that timed out leaves the inbox, and an answer to it changes nothing', async () => {
  const { me } = await agents.add();
  const { id } = (
    await agents.rest('user', 'POST /sagas', { steps: [{ agent: me, action: 'x', timeout: '3s' }] })
  ).body;
  const [step] = await waggle.inboxOf(me, 1);
  await waggle.crashAndRestart();
  const { code, stdout } = await waggle.run(`saga show ${id} --wait --json`);
  const ended = JSON.parse(stdout);
  expect([code, ended.steps[0].run.state]).toEqual([1, 'timed_out']);
  await waggle.inboxOf(me, 0);
  await waggle.run(`reply --me ${me} --id ${step.id} --body late`);
  expect(await waggle.json(`saga show ${id}`)).toEqual(ended);
});

test("steps travel under the starter's rights, and nobody else sees the saga", async () => {
  await waggle.addOwner('rival', 'spy');
  const { id, end, me } = await run({ a: {} });
  await end();
  expect((await agents.rest('spy', `GET /sagas/${id}`)).status).toBe(404);
  expect((await agents.rest('spy', `POST /sagas/${id}/cancel`)).status).toBe(404);
  const { status, body } = await agents.rest(
    'spy',
    'POST /sagas',
    `steps:\n  - agent: ${me}\n    action: a\n`,
  );
  expect([status >= 400, body.message]).toEqual([true, expect.stringContaining('line 2')]);
});

test.each([
  ['steps:\n  - agent: user\n    action: a\n    timout: 5s\n', /line 4.*timout.*timeout/],
  ['steps:\n  - {agent: user, action: a}\n  - {agent: nobody, action: b}\n', /line 3.*nobody/],
  ['steps:\n  - agent: user\n    action: a\n    timeout: 5 parsecs\n', /line 4.*duration/],
  ['steps:\n  - {agent: user, action: a}\n  - {agent: user, action: a}\n', /line 3.*another step/],
  ['{"steps": [\n{"agent": "user"}]}', /line 2.*action/],
  ['steps: [\n', /line/],
  ['steps:\n  - {agent: user, action: a, reverse: no}\n', /line 2.*true, false or/],
  ['', /steps/],
  [`steps:\n  - {agent: user, action: a, input: ${'x'.repeat(20_000)}}\n`, /line 2.*16 KiB/],
  [`# ${'x'.repeat(200_000)}`, /128 KiB/],
])(
  'bad definition %# is refused before any step runs, with the line and the cause',
  async (text, cause) => {
    const before = await waggle.inbox('user');
    expect(await waggle.run(['saga', 'start', file(text)])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(cause),
    });
    expect(await waggle.inbox('user')).toEqual(before);
  },
);

test('the example books, charges, fails and is rolled back', async () => {
  await waggle.addAgents('hotel', 'bank', 'airline');
  const example = waggle.example('trip/agents.ts');
  await example.says(/Ready/);
  expect(
    (await waggle.run(['saga', 'start', `${ROOT}/examples/trip/trip.yaml`, '--wait'])).stderr,
  ).toContain('compensated. ticket: The flight is full.');
  await example.says(/booked 3.*\n.*charged 360\n.*no ticket.*\n.*refunded 360\n.*cancelled/);
});

test('an undo with no handler is never left to a chat listener, and a listener that throws spends one attempt', async () => {
  const { me, create } = await agents.add();
  let calls = 0;
  const agent = create()
    .step('a', { run: () => 1 })
    .on('message', () => Promise.reject(new Error(`no ${++calls}`)));
  await agent.start();
  const { id } = await agent.sagas.start({
    steps: [
      { agent: me, action: 'a', reverse: true },
      { agent: me, action: 'b', retry: { attempts: 1 } },
    ],
  });
  expect(await agent.sagas.wait(id)).toMatchObject({
    state: 'stuck',
    error: 'b: no 1',
    steps: [{ undo: { error: expect.stringContaining('no reverse') } }, {}],
  });
  await until('its owner is told', async () =>
    (await waggle.inbox('user')).some(({ conversationId }) => conversationId === id),
  );
});

test("an undo tells another owner's agent neither the error nor later results", async () => {
  await waggle.addOwner('olga', 'scout');
  await agents.rest('olga', 'PATCH /agents/scout', { inboundPolicy: 'open' });
  const { me, create } = await agents.add();
  const agent = create()
    .step('pay', { run: () => 'card-4242' })
    .step('end', { run: fail('private') });
  await agent.start();
  const { id } = await agent.sagas.start({
    steps: [
      { agent: 'scout', action: 'look', reverse: true },
      { agent: me, action: 'pay' },
      { agent: me, action: 'end' },
    ],
  });
  const [step] = await waggle.inboxOf('scout', 1);
  expect(
    (await waggle.run(`reply --me scout --id ${step.id} --kind question --body Why?`)).stderr,
  ).toContain('is its result');
  await waggle.json(`reply --me scout --id ${step.id} --body seen`);
  await until(
    'it is being undone',
    async () => (await agent.sagas.get(id)).state === 'compensating',
  );
  const undo = await until('the undo has come', async () =>
    (await waggle.inbox('scout')).find(({ labels }) => labels.includes('saga:reverse')),
  );
  expect(undo.contextJson).toContain('seen');
  expect(
    (await waggle.thread(me, `saga/${id}`)).find(({ stepKey }) => stepKey.endsWith('pay:run')).trust
      .score,
  ).toBeLessThan(1);
  expect(undo.contextJson + undo.body).not.toMatch(/4242|private/);
});

test('a step whose agent is removed fails without waiting for its timeout', async () => {
  const { me } = await agents.add();
  const { id } = (
    await agents.rest('user', 'POST /sagas', { steps: [{ agent: me, action: 'x', reverse: true }] })
  ).body;
  await waggle.inboxOf(me, 1);
  await waggle.json(`agent remove ${me}`);
  expect((await waggle.run(`saga show ${id} --wait`)).stdout).toMatch(
    /undo x: failed.*is removed.*stuck/s,
  );
});
