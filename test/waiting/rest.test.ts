/** Steps, waits, decisions and trees, for a client that has only HTTP and server-sent events. */

import { beforeAll, expect, onTestFinished, test } from 'vitest';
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

/** Calls a route that must succeed, and returns its JSON. */
async function call(handle, route, body?, headers?) {
  const answer = await agents.rest(handle, route, body, headers);
  expect(answer.status, `${route}: ${answer.body.message}`).toBe(200);
  return answer.body;
}

/**
 * Gives turns to `onTurn`. The stream has one credit and a lease that outlasts the test, so a credit
 * that is not given back stops the agent.
 */
async function takeTurns(me, onTurn) {
  const stop = new AbortController();
  const failures = [];
  onTestFinished(() => {
    stop.abort();
    expect(failures).toEqual([]);
  });
  const response = await fetch(`${waggle.httpUrl}/agents/stream?turns=1&leaseMs=600000`, {
    headers: { authorization: `Bearer ${waggle.home.readKey(me)}` },
    signal: stop.signal,
  });
  const read = async () => {
    let unread = '';
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      const events = (unread + text).split('\n\n');
      unread = events.pop();
      for (const event of events) {
        const data = /^event: turn\ndata: (.*)$/m.exec(event)?.[1];
        if (data) await onTurn(JSON.parse(data));
      }
    }
  };
  read().catch((error) => stop.signal.aborted || failures.push(error));
}

/** The simplest client of docs/waiting-protocol.md: it parks as soon as it has started a wait. */
function serve(me, handler) {
  return takeTurns(me, async ({ turnId, messages, hasSteps }) => {
    const { results, waits } = hasSteps
      ? await call(me, `GET /turns/${turnId}/steps`)
      : { results: [], waits: [] };
    const named = (steps, name) => steps.find((step) => step.name === name);
    let resultsSeen = results.length;
    const { promise: parked, resolve: onParked } = withResolvers();
    const run = async (name, work) => {
      if (named(results, name)) return named(results, name).value;
      const value = work();
      const { number } = await call(me, `POST /turns/${turnId}/steps/run`, { name, value });
      if (number === resultsSeen + 1) resultsSeen = number;
      return value;
    };
    const wait = async (kind, name, fields = {}) => {
      const result = named(results, name);
      turnId = result?.turnId ?? turnId;
      if (result) return result;
      if (!named(waits, name))
        await call(me, `POST /turns/${turnId}/steps/${kind}`, { name, ...fields });
      await call(me, `POST /turns/${turnId}/park`, { resultsSeen });
      onParked();
      return new Promise(() => undefined);
    };
    const text = await Promise.race([parked, handler({ message: messages[0], turnId, run, wait })]);
    if (text) await call(me, 'POST /messages/send', { turnId, text });
  });
}

function withResolvers() {
  let resolve = (): void => undefined;
  const promise = new Promise<void>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

const waitingTurn = (agent, kind, query = '') =>
  until(`${agent} is parked on ${kind}`, async () =>
    (await call('user', `GET /turns/waiting${query}`)).turns.find(
      (turn) => turn.agent === agent && turn.parked && turn.waits[0].kind === kind,
    ),
  );

test('an agent on plain HTTP runs a step once, and goes through every kind of wait', async () => {
  const [planner, worker] = [await agents.add(), await agents.add()];
  const big = 'é'.repeat(300_000);
  let drafts = 0;
  await serve(worker.me, async ({ message }) => `${message.expects} ${message.metadata.n}`);
  await serve(planner.me, async ({ message, turnId, run, wait }) => {
    if (message.text !== 'plan') return 'noted';
    const draft = await run('draft', () => ({ big, n: ++drafts }));
    const progress = { to: 'user', text: 'Started.', causeTurnId: turnId };
    await call(planner.me, 'POST /messages/send', progress, { 'idempotency-key': message.id });
    const facts = await wait('ask', 'facts', { to: worker.me, text: '?', metadata: { n: 7 } });
    const absent = await wait('ask', 'absent', { to: 'nobody', text: '?' });
    const { decision } = await wait('approve', 'publish', { to: 'user', text: 'May I?' });
    await wait('sleep', 'embargo', { durationMs: 1 });
    const { conversationId } = message;
    await call(planner.me, 'POST /runtime/turn', { conversationId, turnId, state: 'thinking' });
    const next = await wait('next-message', 'where');
    return JSON.stringify([
      [draft.big === big, draft.n, facts.message.text, absent.error.code],
      [decision, next.message.text],
    ]);
  });
  const { id, conversationId } = await planner.send('plan');

  const turn = await waitingTurn(planner.me, 'approve', '?onlyApprovals=true');
  expect(turn).toMatchObject({ messageId: id, waits: [{ name: 'publish', to: 'user' }] });
  expect((await call('user', `GET /messages/${id}/trace`)).recipients).toMatchObject([
    { stage: 'waiting', waits: turn.waits, waitCount: 1 },
  ]);
  const approval = `/messages/${turn.waits[0].messageId}`;
  expect(await call('user', `GET ${approval}`)).toMatchObject({ expects: 'decision' });
  expect((await agents.rest(planner.me, `POST ${approval}/approve`)).status).toBe(403);
  const decision = { approved: true, by: 'user', note: 'Fine.' };
  expect(await call('user', `POST ${approval}/approve`, { note: 'Fine.' })).toMatchObject(decision);
  expect((await agents.rest('user', `POST ${approval}/reject`)).body.code).toBe('already_answered');

  await waitingTurn(planner.me, 'next_message');
  await planner.ask('here');
  // The final reply had a new turn id, and must still give the credit back.
  await planner.ask('more', { thread: 'elsewhere' });
  expect(await agents.activity(conversationId)).toEqual([]);
  expect((await planner.thread()).map(({ body }) => body)).toEqual([
    'plan',
    'Started.',
    'here',
    JSON.stringify([
      [true, 1, 'answer 7', 'not_found'],
      [decision, 'here'],
    ]),
  ]);

  const { nodes, truncated } = await call('user', `GET /messages/${id}/tree`);
  expect([nodes[0].id, nodes[0].parentId, truncated]).toEqual([id, null, false]);
  expect(nodes.slice(1).filter(({ askRole }) => !askRole)[0]).toMatchObject({ causeId: id });
  expect(nodes.map(({ askRole }) => askRole)).toEqual(
    expect.arrayContaining(['question', 'answer', 'approval', 'approved']),
  );
});

test('a question outside a turn is sent once, and its answer can be waited for in several calls', async () => {
  const { me } = await agents.add();
  const ask = (text, fields?) =>
    agents.rest(
      'user',
      'POST /messages/ask',
      { to: me, text, ...fields },
      { 'idempotency-key': text },
    );
  const { messageId, answer } = (await ask('one', { waitMs: 0 })).body;
  expect(answer).toBeNull();
  expect(await call('user', `GET /messages/${messageId}/answer?waitMs=10`)).toEqual({ answer });
  expect((await agents.rest(me, `GET /messages/${messageId}/answer`)).status).toBe(404);

  const waiting = call('user', `GET /messages/${messageId}/answer`);
  await takeTurns(me, ({ turnId, messages: [{ text }] }) =>
    text === 'ignored'
      ? call(me, `POST /turns/${turnId}/ack`)
      : call(me, 'POST /messages/send', { turnId, text: `${text}!` }),
  );
  expect((await waiting).answer.text).toBe('one!');
  expect((await ask('one')).body).toMatchObject({ messageId, duplicate: true, ...(await waiting) });
  expect((await ask('two')).body.answer.text).toBe('two!');
  expect(await ask('ignored')).toMatchObject({ status: 409, body: { code: 'unanswered' } });
});

test('a parked turn can be taken back, bad steps are refused by name, and cancel ends it', async () => {
  const { me, send } = await agents.add();
  const turns = [];
  await takeTurns(me, (turn) => turns.push(turn));
  const { id } = await send('go');
  const { turnId, hasSteps } = await until('it has the turn', () => turns[0]);
  expect(hasSteps).toBe(false);
  const turn = `/turns/${turnId}`;
  await call(me, `POST ${turn}/steps/begin`);
  await call(me, `POST ${turn}/steps/approve`, { name: 'pay', to: 'user', text: 'Pay?' });
  await call(me, `POST ${turn}/steps/sleep`, { name: 'nap', durationMs: 3_600_000 });
  await call(me, `POST ${turn}/park`, { resultsSeen: 0 });
  expect((await agents.rest(me, `POST ${turn}/steps/run`, { name: 'a' })).body.code).toBe(
    'lease_lost',
  );
  await call(me, `POST ${turn}/unpark`);
  for (const value of [false, 'ignored'])
    expect(await call(me, `POST ${turn}/steps/run`, { name: 'a', value })).toEqual({ number: 1 });
  const { waits } = await call(me, `GET ${turn}/steps`);
  await call('user', `POST /messages/${waits[0].messageId}/reject`, { note: 'No.' });
  const steps = await until('it is rejected', async () => {
    const read = await call(me, `GET ${turn}/steps`);
    return read.results.length === 2 && read;
  });
  expect(steps).toMatchObject({
    results: [
      { name: 'a', kind: 'run', number: 1, value: false },
      { name: 'pay', number: 2, decision: { approved: false, note: 'No.' } },
    ],
    waits: [{ name: 'nap', kind: 'sleep', to: null }],
  });

  const nested = (depth) => `{"name": "deep", "value": ${'['.repeat(depth)}${']'.repeat(depth)}}`;
  for (const [route, body, status, message] of [
    [`POST ${turn}/steps/run`, { name: '' }, 400, /needs a name/],
    [`POST ${turn}/steps/run`, { name: 'nap' }, 409, /another kind named "nap"/],
    [`POST ${turn}/steps/run`, nested(501), 413, /limit of 500 levels/],
    [`POST ${turn}/steps/run`, nested(100_000), 413, /limit of 500 levels/],
    [`POST ${turn}/steps/sleep`, { name: 'b', durationMs: 1e12 }, 413, /longer than retention/],
    [`POST ${turn}/steps/ask`, { name: 'b', to: ['user'] }, 400, /body.to/],
    [`POST ${turn}/park`, {}, 400, /body.resultsSeen/],
    ['POST /messages/ask', { to: 'user', text: '?', waitMs: 20_001 }, 400, /body.waitMs.*20000/],
    [`POST /messages/${id}/approve`, {}, 409, /is not an approval/],
  ])
    expect(await agents.rest(me, route, body), route).toMatchObject({
      status,
      body: { message: expect.stringMatching(message) },
    });
  expect((await agents.rest('user', `GET ${turn}/steps`)).status).toBe(404);

  await call(me, `POST ${turn}/park`, { resultsSeen: 2 });
  expect(await call('user', `POST /messages/${id}/cancel`)).toEqual({
    cancelled: 1,
    truncated: false,
  });
  expect(await call(me, 'GET /turns/waiting')).toEqual({ turns: [], total: 0 });
  expect(turns).toHaveLength(1);
});
