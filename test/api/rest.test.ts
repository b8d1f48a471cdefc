import { once } from 'node:events';
import { get } from 'node:http';
import { EventSource } from 'eventsource';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { Cluster } from '../harness/cluster.ts';
import { freePort } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  agents = new Agents(waggle);
});

const EVENTS = [
  'agent.context',
  'message.created',
  'turn',
  'replay.expired',
  'heartbeat',
  'conversation.updated',
  'interrupt',
];
async function listen(bus, url, handle, headers = {}) {
  const authorization = `Bearer ${bus.home.readKey(handle)}`;
  const source = new EventSource(url, {
    fetch: (input, init) =>
      fetch(input, { ...init, headers: { ...headers, ...init.headers, authorization } }),
  });
  bus.sandbox.onClose(() => source.close());
  const events = [];
  for (const name of EVENTS)
    source.addEventListener(name, ({ data, lastEventId }) =>
      events.push({ name, id: lastEventId, ...JSON.parse(data) }),
    );
  const of = (name) => events.filter((event) => event.name === name);
  await until('it is open', () => of('heartbeat').length > 0);
  return { source, of, texts: () => of('message.created').map(({ message }) => message.text) };
}
const stream = (handle, query = '', headers = {}) =>
  listen(waggle, `${waggle.httpUrl}/agents/stream${query}`, handle, headers);

test('sends are idempotent, and history pages backwards', async () => {
  const { me } = await agents.add();
  const send = (text, fields) =>
    agents.rest('user', 'POST /messages/send', { text, ...fields }, { 'idempotency-key': text });
  const { conversationId, messageId } = (await send('0', { to: me })).body;
  expect((await send('0', { conversationId })).body).toMatchObject({ messageId, duplicate: true });
  await inFlight(1, 120, (i) =>
    send(String(i + 1), { conversationId, replyTo: messageId, metadata: { i } }),
  );

  const page = async (query) =>
    (await agents.rest(me, `GET /conversations/${conversationId}/messages${query}`)).body.messages;
  const last = await page('');
  expect([last.length, last[0].text, (await page('?limit=500')).length]).toEqual([50, '71', 100]);
  expect(await page(`?limit=2&before=${last[0].id}`)).toMatchObject([
    { text: '69', replyTo: messageId, metadata: { i: 68 } },
    { text: '70' },
  ]);
  expect((await agents.rest(me, 'GET /conversations')).body.conversations).toMatchObject([
    { id: conversationId, type: 'direct', memberIds: ['user', me] },
  ]);
  expect((await agents.rest(me, 'GET /agents/me')).body).toEqual({
    agentId: me,
    ownerId: 'user',
    displayName: me,
    id: me,
    type: 'ai_agent',
    description: '',
    active: true,
    discoverable: false,
    inboundPolicy: 'approval-required',
    groupJoinPolicy: 'approval-required',
  });
  expect((await agents.rest(me, `POST /messages/${messageId}/ack`, '')).status).toBe(200);
  expect((await agents.rest(me, `GET /messages/${messageId}/trace`)).body.recipients).toMatchObject(
    [{ stage: 'handled' }],
  );
});

test('bad requests get a clear 4xx, and store nothing', async () => {
  const [{ me, send }, { me: stranger }] = [await agents.add(), await agents.add()];
  const { conversationId } = await send('private');
  const cases = [
    ['POST /messages/send', '{"text": ', 400, /not valid JSON/],
    ['POST /messages/send', '[]', 400, /expected object/],
    [
      'POST /messages/send',
      { to: me, text: 'x', imageUrl: 'http://x' },
      400,
      /imageUrl.*attachments/,
    ],
    ['POST /messages/send', { to: me, txet: 'x' }, 400, /txet/],
    ['POST /messages/send', { to: me, text: 7 }, 400, /body.text/],
    ['POST /messages/send', { text: 'x' }, 400, /no recipient/],
    ['POST /messages/send', { to: me, text: 'x'.repeat(524_289) }, 413, /512 KiB/],
    ['POST /messages/send', { to: me, text: 'x'.repeat(5_000_000) }, 413, /4 MiB/],
    [
      'POST /messages/send',
      `{"to":"${me}","text":"x","metadata":${'{"a":'.repeat(50_000)}1${'}'.repeat(50_000)}}`,
      413,
      /limit/,
    ],
    ['POST /messages/send', { conversationId, text: 'x' }, 404, /no such conversation/],
    ['POST /messages/send', { conversationId: 'conv_abc', text: 'x' }, 404, /no conversation/],
    [`GET /conversations/${conversationId}/messages`, undefined, 404, /no conversation/],
    [`GET /conversations/${conversationId}/activity`, undefined, 404, /no conversation/],
    ['POST /streaming', { conversationId, text: 'x' }, 404, /no conversation/],
    [`GET /agents/${me}/runtime`, undefined, 403, /Only the owner/],
    [`GET /conversations/${conversationId}/messages?limit=many`, undefined, 400, /query.limit/],
    ['GET /conversations/%zz', undefined, 400, /not a valid url/],
    ['GET /agents/stream?turns=1&leaseMs=5', undefined, 400, /lease_ms is 5/],
    ['POST /turns/nope/ack', undefined, 404, /not the id of one of your turns/],
    ['GET /nowhere', undefined, 404, /openapi.json/],
  ];
  for (const [route, body, status, message] of cases) {
    expect(await agents.rest(stranger, route, body), route).toMatchObject({
      status,
      body: { message: expect.stringMatching(message) },
    });
  }
  expect(await waggle.inbox(me)).toHaveLength(1);
});

test('the OpenAPI document describes every route, and each but registration needs a key', async () => {
  const { body: document } = await agents.rest('user', 'GET /openapi.json');
  expect(
    document.paths['/messages/send'].post.requestBody.content['application/json'].schema.properties,
  ).toHaveProperty('conversationId');
  const routes = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(routes.length).toBeGreaterThan(25);
  const keyless = [
    'GET /session',
    'POST /session/link',
    'POST /agents/register',
    'GET /agents/status/{id}',
    'POST /agents/status/{id}/ack',
  ];
  for (const route of routes.filter((one) => !keyless.includes(one)))
    expect(await agents.rest('nobody', route.replace(/\{\w+\}/g, 'x')), route).toMatchObject({
      status: 401,
    });
});

test('a sender over its rate gets 429 and Retry-After', async () => {
  const own = new Agents(await SingleProcess.start(testSandbox(), { WAGGLE_RATES_AGENT: '1' }));
  const { me, send } = await own.add();
  await send('1');
  const { status, headers, body } = await own.rest('user', 'POST /messages/send', {
    to: me,
    text: '2',
  });
  expect([status, Number(headers.get('retry-after'))]).toEqual([
    429,
    Math.ceil(body.retryAfterMs / 1000),
  ]);
});

test('the stream starts with what is unhandled, goes on live, and resumes from any event', async () => {
  const { me, send } = await agents.add();
  await send('waiting');
  const first = await stream(me);
  const burst = waggle.connect('user');
  const texts = ['a\n\nevent: turn\ndata: {}', 'b', 'c'];
  await Promise.all(texts.map((body) => burst.send({ to: [me], body })));
  await agents.rest('user', 'POST /conversations', { memberIds: [me], name: `group ${me}` });
  await until(
    'all have come',
    () => first.texts().length === 4 && first.of('conversation.updated').length === 1,
  );
  expect(first.texts()).toEqual(['waiting', ...texts]);
  expect(first.of('agent.context')).toMatchObject([{ agentId: me }]);

  await waggle.json(`drain --me ${me}`);
  expect(
    (await stream(me, '', { 'Last-Event-ID': first.of('message.created')[1].id })).texts(),
  ).toEqual(['b', 'c']);
});

test('a replay that is no longer possible is said so', async () => {
  const brief = await SingleProcess.start(testSandbox(), { WAGGLE_RETENTION: '1s' });
  const { me, send } = await new Agents(brief).add();
  const open = (headers) => listen(brief, `${brief.httpUrl}/agents/stream`, me, headers);
  const [{ id }] = (await open()).of('heartbeat');
  await send('missed');
  await until('it has expired', async () => {
    const { source, of } = await open({ 'Last-Event-ID': id });
    source.close();
    return of('replay.expired').length === 1;
  });
  expect((await open({ 'Last-Event-ID': 'nonsense' })).of('replay.expired')).toMatchObject([
    { code: 'replay_expired' },
  ]);
});

test('the eventsource package resumes across a restart of the gateway, with no gap and no repeat', async () => {
  const cluster = await Cluster.start(testSandbox());
  await cluster.addAgents('bob');
  const port = await freePort();
  const launch = async () => {
    const gateway = cluster.spawn([
      'serve',
      'gateway',
      '--grpc-port',
      '0',
      '--http-port',
      String(port),
    ]);
    await gateway.says(/ready/);
    return gateway;
  };
  let gateway = await launch();
  const { texts } = await listen(cluster, `http://127.0.0.1:${port}/agents/stream`, 'bob');
  let sent = 0;
  const send = (count) =>
    inFlight(1, count, () =>
      cluster.as('user').bus.send({ to: ['bob'], thread: `t${sent % 7}`, body: String(sent++) }),
    );
  for (const how of ['kill', 'stop']) {
    await send(20);
    await Promise.all([send(20), gateway[how]()]);
    await send(20);
    [gateway] = await Promise.all([launch(), send(20)]);
    await until('it has caught up', () => texts().length >= sent);
  }
  const numbers = texts().map(Number);
  expect(numbers.toSorted((a, b) => (a % 7) - (b % 7))).toEqual(
    [...Array(sent).keys()].sort((a, b) => (a % 7) - (b % 7)),
  );
});

test('an SSE client that takes turns gets the same promise', async () => {
  const { me, send, thread } = await agents.add();
  const first = await send('1');
  const stalled = await stream(me, '?turns=1&leaseMs=1000');
  const [stale] = await until(
    'it has a turn',
    () => stalled.of('turn').length > 0 && stalled.of('turn'),
  );
  stalled.source.close();
  const heir = await stream(me, '?turns=1&leaseMs=600000');
  const turn = (n) => until(`turn ${n} has come`, () => heir.of('turn')[n - 1]);
  const { turnId, attempt, messages } = await turn(1);
  expect({ attempt, messages }).toMatchObject({ attempt: 2, messages: [{ id: first.id }] });

  const other = await send('elsewhere', { thread: `other ${me}` });
  expect((await agents.rest(me, `POST /turns/${turnId}/renew`)).status).toBe(200);
  await agents.rest(me, 'POST /runtime/turn', {
    conversationId: first.conversationId,
    state: 'tool',
    text: 'grep',
  });
  expect(await agents.activity(first.conversationId)).toMatchObject([{ state: 'tool' }]);
  expect(await waggle.stage(other.id)).toBe('queued');
  expect(
    (
      await agents.rest(me, 'POST /messages/send', {
        turnId,
        conversationId: first.conversationId,
        text: 'answer',
      })
    ).status,
  ).toBe(200);
  expect(
    (await agents.rest(me, 'POST /messages/send', { turnId: stale.turnId, text: 'late' })).body
      .code,
  ).toBe('already_answered');
  expect((await thread()).map(({ body }) => body)).toEqual(['1', 'answer']);
  expect(await agents.activity(first.conversationId)).toEqual([]);

  await agents.rest(me, `POST /turns/${(await turn(2)).turnId}/nack`, {
    terminal: true,
    reason: 'no',
  });
  expect(await waggle.stage(other.id)).toBe('dead');
});

test('a reader that stalls holds up no sender, and later gets it all', async () => {
  const { me, send } = await agents.add();
  const headers = { authorization: `Bearer ${waggle.home.readKey(me)}` };
  const [response] = await once(get(`${waggle.httpUrl}/agents/stream`, { headers }), 'response');
  sandbox.onClose(() => response.destroy());
  await inFlight(4, 100, () => send('x'.repeat(400_000)));
  await send('last');

  let text = '';
  let count = 0;
  for await (const chunk of response.setEncoding('utf8')) {
    const events = (text + chunk).split('\n\n');
    text = events.pop();
    count += events.filter((event) => event.includes('event: message.created')).length;
    if (count === 101) break;
  }
  expect(count).toBe(101);
});

test("a removed agent's stream ends with the reason", async () => {
  const { me } = await agents.add();
  const response = await fetch(`${waggle.httpUrl}/agents/stream`, {
    headers: { authorization: `Bearer ${waggle.home.readKey(me)}` },
  });
  await waggle.json(`agent remove ${me}`);
  expect(await response.text()).toMatch(/event: error\ndata: \{"code":"unauthenticated"/);
});
