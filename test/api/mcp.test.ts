import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { Child } from '../harness/child.ts';
import { Cluster } from '../harness/cluster.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';
import { WAGGLE } from '../harness/waggle.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;

beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  agents = new Agents(waggle);
});

const TRANSPORTS = {
  stdio: (me) =>
    new StdioClientTransport({
      command: WAGGLE[0],
      args: [WAGGLE[1], 'mcp', '--me', me],
      env: waggle.env,
    }),
  http: (me) =>
    new StreamableHTTPClientTransport(new URL('/mcp', waggle.httpUrl), {
      requestInit: { headers: { authorization: `Bearer ${waggle.home.readKey(me)}` } },
    }),
};

async function connect(transport, options = {}) {
  const client = new Client({ name: 'test', version: '1' }, options);
  await client.connect(transport);
  onTestFinished(() => client.close());
  async function call(name, input = {}, more = {}) {
    const { content, isError } = await client.callTool({ name, arguments: input }, more);
    if (isError) throw new Error(content[0].text);
    expect(content[0].text.length).toBeLessThanOrEqual(40_000);
    return JSON.parse(content[0].text);
  }
  return { client, call };
}

describe.each([
  ['stdio', 'legacy'],
  ['http', 'legacy'],
  ['stdio', 'auto'],
  ['http', 'auto'],
])('over %s, negotiating %s', (name, mode) => {
  async function join() {
    const agent = await agents.add();
    return {
      ...agent,
      ...(await connect(TRANSPORTS[name](agent.me), { versionNegotiation: { mode } })),
    };
  }

  test('two agents hold a conversation', async () => {
    const [ann, ben] = [await join(), await join()];
    const waiting = ben.call('wait');
    const { id, thread } = await ann.call('send', {
      to: ben.me,
      body: 'Green?',
      kind: 'question',
      context: { pr: 7 },
    });
    const question = { id, from: ann.me, body: 'Green?', trust: 1, context: { pr: 7 } };
    expect((await waiting).messages).toMatchObject([question]);
    expect(await ben.call('drain')).toMatchObject({ messages: [question], remaining: 0 });
    expect(await ben.call('drain')).toEqual({ messages: [], remaining: 0 });
    await ben.call('reply', { id, body: 'Yes.' });
    expect((await ann.call('drain')).messages).toMatchObject([{ body: 'Yes.', kind: 'answer' }]);
    expect((await ann.call('thread', { thread })).messages).toHaveLength(2);
    expect((await ann.call('trace', { id })).recipients).toMatchObject([{ stage: 'handled' }]);
    expect((await ann.call('who', { search: ben.me })).handles[0]).toMatchObject({
      handle: ben.me,
      backlog: 0,
    });
    expect(await ann.call('wait', { timeoutSeconds: 1 })).toEqual({ messages: [], timedOut: true });
    await expect(ann.call('send', { to: 'nobody', body: 'x' })).rejects.toThrow(
      /not_found.*nobody/,
    );

    const asked = await ann.call('ask', { to: ben.me, body: 'Ship?', timeoutSeconds: 1 });
    expect(asked).toMatchObject({ timedOut: true, note: expect.stringContaining(asked.id) });
    const answering = ann.call('ask', { id: asked.id });
    expect((await ben.call('drain')).messages).toMatchObject([{ id: asked.id, expects: 'answer' }]);
    await ben.call('reply', { id: asked.id, body: 'Ship.' });
    expect(await answering).toMatchObject({
      id: asked.id,
      answer: { from: ben.me, body: 'Ship.' },
    });
    expect([await waggle.inbox(ann.me), await waggle.inbox(ben.me)]).toEqual([[], []]);
  });

  test('a cancelled call loses no message', async () => {
    const { call, send, me } = await join();
    const { id } = await send('precious');
    for (const tool of ['wait', 'drain']) {
      const abort = new AbortController();
      // Or the answer could come before there is anything to cancel.
      waggle.server.pause();
      const cancelled = call(tool, {}, { signal: abort.signal });
      setImmediate(() => abort.abort());
      await expect(cancelled.finally(() => waggle.server.resume())).rejects.toThrow();
    }
    await until('it is drained', async () => (await call('drain')).messages[0]?.id === id);
    await waggle.inboxOf(me, 0);
  });
});

test('ask gives a keyed answer again, and says why a question cannot be asked or answered', async () => {
  const [asker, worker] = [await agents.add(), await agents.add()];
  const { call } = await connect(TRANSPORTS.http(asker.me));
  await worker.start({}, (context) =>
    context.messages[0].text === 'long' ? context.replyFinal('a'.repeat(90_000)) : undefined,
  );
  const question = { to: worker.me, body: 'long', idempotencyKey: 'k' };
  const first = await call('ask', question);
  expect(first.answer.truncated).toContain('read');
  expect(await call('ask', question)).toEqual(first);
  await expect(call('ask', { to: worker.me, body: 'other' })).rejects.toThrow(/^unanswered/);
  for (const input of [{ to: worker.me }, { ...question, id: first.id }])
    await expect(call('ask', input)).rejects.toThrow(/invalid_input: Give either/);
});

test('a parked turn shows its waits in trace, and does not end a wait for messages', async () => {
  const [agent, judge] = [await agents.add(), await agents.add()];
  await agent.start({ parkAfterMs: 0 }, (context) => context.approve('ok', judge.me, 'May I?'));
  const { id } = await agent.send('go');
  await agent.reach(id, 'waiting');
  const { call } = await connect(TRANSPORTS.http(agent.me));
  expect((await call('trace', { id })).recipients).toMatchObject([
    { stage: 'waiting', waits: [{ name: 'ok', kind: 'approve', to: judge.me }] },
  ]);
  expect(await call('wait', { timeoutSeconds: 1 })).toEqual({ messages: [], timedOut: true });
  expect((await (await connect(TRANSPORTS.http(judge.me))).call('wait')).messages).toMatchObject([
    { expects: 'decision', respond: expect.stringContaining('waggle approve') },
  ]);
});

test('a drain whose result has nowhere to go loses no message', async () => {
  const { me, send } = await agents.add();
  const { id } = await send('precious');
  const hello = {
    method: 'initialize',
    params: {
      protocolVersion: '2025-06-18',
      capabilities: {},
      clientInfo: { name: 'test', version: '1' },
    },
  };
  const input = [hello, { method: 'tools/call', params: { name: 'drain', arguments: {} } }]
    .map((call, id) => `${JSON.stringify({ jsonrpc: '2.0', id, ...call })}\n`)
    .join('');
  const server = waggle.spawn(['mcp', '--me', me], { input });
  server.process.stdout.destroy();
  await server.done;
  await waggle.reach(id, 'queued');
});

test('results are bounded, nothing is out of reach, and text from outside is marked', async () => {
  const { me, send } = await agents.add();
  const { call } = await connect(TRANSPORTS.http(me));
  const body = 'a"\n'.repeat(30_000);
  for (let i = 0; i < 20; i++)
    await send(body, {
      subject: 's'.repeat(1000),
      labels: Array.from({ length: 64 }, (_, n) => `${n}`.padEnd(256, 'l')),
    });
  const [first] = (await call('drain', { limit: 20 })).messages;
  expect(first).toMatchObject({ truncated: expect.stringContaining('read') });
  let whole = '';
  for (let page = { nextOffset: 0 }; page.nextOffset !== null; whole += page.text)
    page = await call('read', { id: first.id, offset: page.nextOffset });
  expect(whole).toBe(body);

  await waggle.addOwner('olga');
  await agents.rest('user', `PATCH /agents/${me}`, { inboundPolicy: 'open' });
  await waggle.as('olga').bus.send({ to: [me], body: 'Hello', priority: 3 });
  expect((await call('drain', { limit: 1 })).messages).toMatchObject([
    { from: 'olga', untrusted: true, trust: 0.5 },
  ]);
});

test('an agent votes, peeks, starts a saga and serves its step', async () => {
  const { me } = await agents.add();
  const { call } = await connect(TRANSPORTS.http(me));
  const { id: round } = await waggle.json(
    `round open --voters ${me} --features go --live-only --deadline 5m`,
  );
  expect(await call('peek_round', { round })).toMatchObject({
    state: 'open',
    features: [{ name: 'go' }],
  });
  expect(await call('vote', { round, features: ['go'] })).toEqual({ counted: 1, late: 0 });
  const { id } = await call('start_saga', { steps: [{ agent: me, action: 'tidy' }] });
  await call('reply', { id: (await call('wait')).messages[0].id, body: 'tidied' });
  expect(await waggle.json(`saga show ${id} --wait`)).toMatchObject({ state: 'completed' });
});

test('any gateway serves any request', async () => {
  const cluster = await Cluster.start(testSandbox(), { gateway: 2 });
  await cluster.addAgents('ann');
  const urls = cluster.replicas.gateway.map(({ child }) => `${JSON.parse(child.stdout).http}/mcp`);
  const rotating = (_, init) => fetch(urls.reverse()[0], init);
  const requestInit = { headers: { authorization: `Bearer ${cluster.home.readKey('ann')}` } };
  const { call } = await connect(
    new StreamableHTTPClientTransport(new URL(urls[0]), { requestInit, fetch: rotating }),
  );
  const { id } = await call('send', { to: 'user', body: 'hi' });
  expect(await call('trace', { id })).toMatchObject({ from: 'ann' });
  expect((await fetch(urls[0], { method: 'POST' })).status).toBe(401);
});

// The rest call tools, prompts and resources that only the suite's own sample server has.
test.each([
  'server-initialize',
  'ping',
  'tools-list',
  'server-sse-multiple-streams',
  'dns-rebinding-protection',
])('the conformance scenario %s passes', async (scenario) => {
  // The suite cannot send a key, so this adds one.
  const proxy = createServer((incoming, outgoing) => {
    const headers = { ...incoming.headers, authorization: `Bearer ${waggle.home.readKey('user')}` };
    incoming.pipe(
      request(`${waggle.httpUrl}/mcp`, { method: incoming.method, headers }, (answer) =>
        answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
      ),
    );
  }).listen(0, '127.0.0.1');
  onTestFinished(() => proxy.close().closeAllConnections());
  await once(proxy, 'listening');
  const command = [
    `${ROOT}/node_modules/.bin/conformance`,
    'server',
    '--url',
    `http://127.0.0.1:${proxy.address().port}/mcp`,
    '--scenario',
    scenario,
  ];
  expect(await new Child(sandbox, command).done).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(' 0 failed'),
  });
});

test('the stop hook hands over the inbox once, and never fails', async () => {
  const { me, send } = await agents.add();
  for (const [tool, field] of [
    ['claude', 'reason'],
    ['cursor', 'followup_message'],
  ]) {
    await send(`for ${tool}`);
    expect(
      JSON.parse((await waggle.run(`stop-hook --me ${me} --for ${tool}`)).stdout)[field],
    ).toContain(`for ${tool}`);
  }
  expect(await waggle.run(`stop-hook --me ${me}`)).toMatchObject({ code: 0, stdout: '{}\n' });
  expect(await waggle.run('stop-hook --me nobody')).toMatchObject({ code: 0, stdout: '' });
});

test('a client that leaves right after a drain has its messages marked handled', async () => {
  const { me, send } = await agents.add();
  const { id } = await send('last');
  const { client, call } = await connect(TRANSPORTS.stdio(me));
  await call('drain');
  await client.close();
  await waggle.reach(id, 'handled');
});
