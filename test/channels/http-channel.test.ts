import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { freePort } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const sandbox = suiteSandbox();
const [TOKEN, OTHER, SECRET] = [
  'a-token-of-some-length',
  'another-token-of-some-length',
  'a-secret-of-some-length',
];
const hooks: { path: string; headers: IncomingHttpHeaders; body: string }[] = [];
let statuses: number[] = [];
let waggle: SingleProcess;

beforeAll(async () => {
  const port = await freePort();
  const server = createServer(async (request, response) => {
    hooks.push({ path: request.url ?? '', headers: request.headers, body: await text(request) });
    if (request.url !== '/stuck')
      response.writeHead(statuses.shift() ?? 204, { location: '/elsewhere' }).end();
  }).listen(port, '127.0.0.1');
  await once(server, 'listening');
  sandbox.onClose(() => server.close().closeAllConnections());
  const http = { type: 'http', agent: 'agent1', token: 'env:TOKEN' };
  const webhook = (path: string) => ({ url: `http://127.0.0.1:${port}${path}`, secret: SECRET });
  writeConfig(sandbox, {
    channels: {
      web: {
        ...http,
        secret: SECRET,
        callers: { other: { token: OTHER } },
        redact: { allow: 'EMAIL' },
      },
      hooked: { ...http, webhook: webhook('/hook') },
      stuck: { ...http, webhook: webhook('/stuck'), timeout: '2m' },
      brief: { ...http, expireAfter: '1s' },
      closed: { ...http, strangers: 'ignore' },
    },
  });
  waggle = await SingleProcess.start(sandbox, {
    TOKEN,
    WAGGLE_DELIVERY_BACKOFF: '20ms',
    WAGGLE_RATES_SENDER: '100',
  });
  const agent = await new Agents(waggle).add();
  await agent.start({ maxMessages: 1 }, async ({ messages: [message], replyFinal }) => {
    if (message?.text !== 'no answer')
      await replyFinal(`${message?.senderId} at ${message?.trust.channel} said ${message?.text}`);
  });
});

async function post(
  path: string,
  body: unknown,
  headers: Record<string, string> = { authorization: `Bearer ${TOKEN}` },
) {
  const response = await fetch(`${waggle.httpUrl}/channels/${path}`, {
    method: 'POST',
    headers,
    body: typeof body === 'string' ? body : JSON.stringify(body),
  });
  // biome-ignore lint/suspicious/noExplicitAny: tests assert on the shape themselves.
  return { status: response.status, ...((await response.json()) as any) };
}

const signature = (id: unknown, time: unknown, body: string) =>
  `v1,${createHmac('sha256', SECRET).update(`${id}.${time}.${body}`).digest('base64')}`;
const texts = ({ replies }: { replies: { text: string }[] }) => replies.map((reply) => reply.text);

test('a POST can wait for its reply, which is redacted by the policy of its channel', async () => {
  const request = { id: 'm1', text: 'ann@example.org 4111111111111111', wait: true };
  const answer = await post('web', request);
  expect(answer).toMatchObject({
    status: 200,
    duplicate: false,
    replies: [{ inReplyTo: 'm1', redacted: ['CARD'] }],
  });
  expect(texts(answer)).toEqual(['web:caller at 0.6 said ann@example.org [REDACTED: CARD]']);
  expect(await waggle.stage(answer.replies[0].id)).toBe('handled');
  expect(await post('web', request)).toEqual({ ...answer, duplicate: true });
  expect(await post('web', { text: 'no answer', wait: '100ms' })).toMatchObject({
    status: 200,
    replies: [],
  });
});

test('requests at once in one conversation each get their own reply', async () => {
  const answers = await Promise.all(
    ['a', 'b', 'c', 'd'].map((one) =>
      post('web', { conversationId: 'shared', text: one, wait: true }),
    ),
  );
  expect(answers.map((answer) => texts(answer).map((reply) => reply.at(-1)))).toEqual([
    ['a'],
    ['b'],
    ['c'],
    ['d'],
  ]);
});

test('replies can be fetched later, only by their caller, until they are stale', async () => {
  const { id } = await post('web', { conversationId: 7, text: 'later' });
  const other = { authorization: `Bearer ${OTHER}` };
  expect(texts(await post('web/replies', { conversationId: '7', wait: true }))).toEqual([
    'web:caller at 0.6 said later',
  ]);
  expect(texts(await post('web/replies', { conversationId: '7' }))).toEqual([]);
  expect(texts(await post('web/replies', { conversationId: '7', after: id }))).toHaveLength(1);
  expect(await post('web/replies', { conversationId: '7', after: id }, other)).toMatchObject({
    status: 404,
  });

  const { conversationId } = await post('brief', { text: 'soon' });
  const [, reply] = await until('it is answered', async () => {
    const thread = await waggle.thread('agent1', `brief/agent1/caller/${conversationId}`);
    return thread.length === 2 && thread;
  });
  await waggle.reach(reply?.id ?? '', 'expired');
});

test("an agent that takes a channel's thread name first does not get to listen", async () => {
  await waggle.addAgents('nosy');
  const { conversationId } = await waggle.json(
    'send --me nosy --to user --thread web/agent1/caller/guessed --body mine',
  );
  expect(
    (await post('web', { conversationId: 'guessed', text: 'private', wait: true })).replies,
  ).toHaveLength(1);
  expect(await waggle.inbox('nosy')).toEqual([]);
  await expect(waggle.thread('nosy', conversationId)).rejects.toMatchObject({ code: 'not_found' });
});

test("a helper's answer stays inside, and a reply that cannot be redacted is a dead letter", async () => {
  await waggle.addAgents('helper');
  const { id } = await post('web', { conversationId: 'helped', text: 'no answer' });
  const { conversationId } = await waggle
    .as('agent1')
    .bus.send({ to: ['helper'], thread: 'web/agent1/caller/helped', body: 'Is this fraud?' });
  const inside = await waggle.as('helper').bus.send({ conversationId, to: ['web'], body: 'Yes.' });
  writeFileSync(sandbox.path('a.eml'), 'Subject: x\n\nNDExMQ==');
  const broken = await waggle.json([
    'reply',
    '--me',
    'agent1',
    '--id',
    id,
    '--attach',
    sandbox.path('a.eml'),
    '--body',
    'See.',
  ]);
  await waggle.reach(broken.id, 'queued');
  expect(texts(await post('web/replies', { conversationId: 'helped' }))).toEqual([]);
  expect([await waggle.stage(inside.id), await waggle.stage(broken.id)]).toEqual([
    'rejected',
    'dead',
  ]);
});

test('the caller is its token or its signature, and a replay adds nothing', async () => {
  const body = JSON.stringify({ text: 'signed' });
  const signed = (ageS: number, over = body) => {
    const time = String(Math.floor(Date.now() / 1000) - ageS);
    return {
      'webhook-id': 'w1',
      'webhook-timestamp': time,
      'webhook-signature': `v1,old ${signature('w1', time, over)}`,
    };
  };
  expect(await post('web', body, signed(0))).toMatchObject({ status: 200, duplicate: false });
  expect(await post('web', body, signed(0))).toMatchObject({ status: 200, duplicate: true });
  const operator = { authorization: `Bearer ${waggle.home.readKey('user')}` };
  for (const headers of [signed(600), signed(0, 'another body'), {}, operator])
    expect((await post('web', body, headers)).status).toBe(401);
  expect((await post('hooked', body, { authorization: `Bearer ${OTHER}` })).status).toBe(401);
  expect((await post('nowhere', body)).status).toBe(401);
  expect((await post('closed', body)).status).toBe(403);
  expect(
    texts(await post('web', { text: 'me', wait: true }, { authorization: `Bearer ${OTHER}` })),
  ).toEqual(['web:other at 0.6 said me']);
});

test.each([
  ['{', 400, /not valid JSON/],
  [{ text: 'x', sender: 'boss' }, 400, /sender/],
  [{ text: ' ' }, 400, /blank/],
  [{ text: 'x', wait: 'long' }, 400, /body.wait/],
  [{ text: 'x'.repeat(600_000) }, 413, /512 KiB/],
  [{ text: 'x'.repeat(2_000_000) }, 413, /900 KiB/],
])('bad input %# is refused by name', async (body, status, message) => {
  expect(await post('web', body)).toMatchObject({
    status,
    message: expect.stringMatching(message),
  });
});

test('a webhook is signed, retried and never redirected, and a stuck one delays no other', async () => {
  for (let i = 0; i < 20; i++) await post('stuck', { text: 'stuck' });
  await until('its every place is taken', () => hooks.length >= 16);
  const got = () => hooks.filter(({ path }) => path !== '/stuck');
  const ask = async (given: number[], stage: string) => {
    statuses = given;
    const before = got().length;
    await post('hooked', { conversationId: 'c', text: 'mail ann@example.org' });
    const first = await until('it is called', () => got()[before]);
    await waggle.reach(JSON.parse(first.body).id, stage);
    return got().slice(before);
  };

  const tries = await ask([503, 429], 'handled');
  expect(tries.map(({ body }) => JSON.parse(body).attempt)).toEqual([1, 2, 3]);
  for (const { headers, body } of tries) {
    expect(JSON.parse(body)).toMatchObject({
      id: tries[0]?.headers['webhook-id'],
      conversationId: 'c',
      text: expect.stringMatching(/mail \[REDACTED: EMAIL\]$/),
    });
    expect(headers['webhook-signature']).toBe(
      signature(headers['webhook-id'], headers['webhook-timestamp'], body),
    );
  }
  expect(await ask([307], 'dead')).toHaveLength(1);
  expect(await ask([400], 'dead')).toHaveLength(1);
  expect(hooks.map(({ path }) => path)).not.toContain('/elsewhere');
  expect(hooks.filter(({ path }) => path === '/stuck')).toHaveLength(16);
});
