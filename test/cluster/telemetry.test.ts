import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { Cluster } from '../harness/cluster.ts';
import { DEFAULT_PARTITIONS } from '../harness/partitions.ts';
import { freePort, ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

const TOKEN = 'a-token-for-the-scraper-alone';
const scrape = (url, token = TOKEN) =>
  fetch(`${url}/metrics`, { headers: { authorization: `Bearer ${token}` } });
const metrics = async (url, token) => (await scrape(url, token)).text();

async function startCollector(sandbox) {
  const spans = [];
  const server = createServer(async (request, response) => {
    for (const { resource, scopeSpans } of (await json(request)).resourceSpans) {
      const service = resource.attributes.find(({ key }) => key === 'service.name').value
        .stringValue;
      spans.push(
        ...scopeSpans.flatMap((scope) => scope.spans.map((span) => ({ ...span, service }))),
      );
    }
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  sandbox.onClose(() => server.close().closeAllConnections());
  return { spans, url: `http://127.0.0.1:${server.address().port}` };
}

test('one connected trace follows a message from its send to its acknowledgement, through a takeover', async () => {
  const sandbox = testSandbox();
  const collector = await startCollector(sandbox);
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_BSP_SCHEDULE_DELAY: '50',
    WAGGLE_LOG_LEVEL: 'debug',
  };
  const cluster = await Cluster.start(sandbox, {}, env);
  await cluster.addAgents('bob');
  const [traceId, caller] = ['1234abcd'.repeat(4), 'feedface'.repeat(2)];
  await cluster
    .as('user')
    .bus.send({ to: ['bob'], body: 'private words', traceparent: `00-${traceId}-${caller}-01` });
  await cluster.first('delivery').child.stop();
  await cluster.first('delivery').start();
  expect((await cluster.inbox('bob'))[0].traceparent).toContain(traceId);
  await cluster.json('drain --me bob');
  await until('the spans have arrived', () => collector.spans.length >= 4);

  const names = new Map([
    [caller, 'caller'],
    ...collector.spans.map(({ spanId, name }) => [spanId, name]),
  ]);
  expect(
    collector.spans
      .map((span) => `${names.get(span.parentSpanId)} > ${span.name} in ${span.service}`)
      .sort(),
  ).toEqual([
    'caller > send in waggle-gateway',
    'dispatch > acknowledge in waggle-delivery',
    'dispatch > deliver in waggle-delivery',
    'send > dispatch in waggle-dispatch',
  ]);
  expect(new Set(collector.spans.map((span) => span.traceId))).toEqual(new Set([traceId]));
  expect(cluster.first('gateway').child.stderr).toContain(`"traceId":"${traceId}"`);
  expect(JSON.stringify(collector.spans)).not.toContain('private words');
});

test('a request and all that it set off are one trace, across waits', async () => {
  const sandbox = testSandbox();
  const { url, spans } = await startCollector(sandbox);
  const waggle = await SingleProcess.start(sandbox, {
    OTEL_EXPORTER_OTLP_ENDPOINT: url,
    OTEL_BSP_SCHEDULE_DELAY: '50',
  });
  const agents = new Agents(waggle);
  const [planner, worker] = [await agents.add(), await agents.add()];
  await worker.start({}, (context) => context.replyFinal('facts'));
  await planner.start({ parkAfterMs: 0 }, async (context) => {
    await context.run('plan', () => 1);
    await context.ask('facts', worker.me, 'Which?');
    await context.approve('publish', 'user', 'May I?');
    await context.replyFinal('done');
  });
  const { id } = await planner.send('go');
  const [approval] = await waggle.inboxOf('user', 1);
  await planner.reach(id, 'waiting');
  expect(await metrics(waggle.httpUrl, waggle.home.readKey('user'))).toMatch(
    /^waggle_waiting_turns\{.*\} 1$/m,
  );
  await waggle.as('user').waiting.decide({ id: approval.id, approve: true });
  await planner.reach(id, 'handled');

  const count = (name) => spans.filter((span) => span.name === name).length;
  await until(
    'the spans have arrived',
    () => count('send') === 6 && count('dispatch') === 6 && count('approve'),
  );
  expect(['run', 'ask', 'approve'].map(count)).toEqual([1, 1, 1]);
  expect(new Set(spans.map(({ traceId }) => traceId)).size).toBe(1);
  const ids = new Set(spans.map(({ spanId }) => spanId));
  expect(spans.filter(({ parentSpanId }) => !ids.has(parentSpanId))).toHaveLength(1);
});

test('metrics need a credential, tell the truth, and cover all that the alerts and the dashboard use', async () => {
  const redis = `redis://127.0.0.1:${await freePort()}`;
  const waggle = await SingleProcess.start(testSandbox(), {
    WAGGLE_MONITOR_TOKEN: TOKEN,
    WAGGLE_CHANNELS: JSON.stringify({
      web: { type: 'http', agent: 'bob', token: 'env:WEB_TOKEN' },
    }),
    WEB_TOKEN: 't'.repeat(32),
    WAGGLE_PARTITIONS: '1',
    WAGGLE_REDIS_URL: redis,
  });
  await waggle.addAgents('bob');
  const ids = [];
  for (const thread of 'abcde')
    ids.push((await waggle.as('user').bus.send({ to: ['bob'], thread, body: 'x' })).id);
  await waggle.run('send --to nobody --body x');
  await waggle.json('drain --me bob --limit 2');
  const [turn] = (await waggle.as('bob').bus.takeTurns({ maxMessages: 1 })).turns;
  await waggle.as('bob').bus.updateTurns({ updates: [{ turnId: turn.id, action: 3, reason: '' }] });

  for (const token of ['', 'wrong', waggle.home.readKey('bob')])
    expect((await scrape(waggle.httpUrl, token)).status).toBe(401);
  expect((await scrape(waggle.httpUrl, waggle.home.readKey('user'))).status).toBe(200);
  const text = await metrics(waggle.httpUrl);
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'waggle_sends_total{outcome="accepted"} 5',
      'waggle_sends_total{outcome="not_found"} 1',
      'waggle_dispatched_total{verdict="accepted"} 5',
      'waggle_receipts_total{stage="handled"} 2',
      'waggle_receipts_total{stage="expired"} 0',
      'waggle_delivery_wait_seconds_count 3',
      'waggle_backlog_messages{partition="0"} 2',
      'waggle_dead_letters{partition="0"} 1',
      'waggle_partitions_open{component="delivery"} 1',
      'waggle_broker_connected 1',
      'waggle_redis_connected 0',
    ]),
  );
  expect(Number(/^waggle_backlog_age_seconds\S* (\S+)/m.exec(text)[1])).toBeGreaterThan(0);
  expect(waggle.server.stderr).toContain(`"id":"${ids[2]}"`);

  const files = [
    'monitoring/alerts.yaml',
    'monitoring/dashboard.json',
    'kubernetes/components/keda/scaled-objects.yaml',
  ];
  const used = files.flatMap((file) =>
    readFileSync(`${ROOT}/deploy/${file}`, 'utf8').match(/\bwaggle_\w+/g),
  );
  for (const name of new Set(used)) expect(text).toMatch(new RegExp(`^${name}[ {]`, 'm'));
});

test("a partition's series move with it", async () => {
  const cluster = await Cluster.start(
    testSandbox(),
    {},
    { ...DEFAULT_PARTITIONS, WAGGLE_MONITOR_TOKEN: TOKEN },
  );
  const series = async ({ monitorUrl }) =>
    (await metrics(monitorUrl)).match(/^waggle_backlog_messages/gm)?.length;
  const first = cluster.first('delivery');
  expect(await series(first)).toBe(8);
  const second = await cluster.add('delivery');
  await until(
    'each reports half',
    async () => (await series(first)) === 4 && (await series(second)) === 4,
  );
});

test('without its broker a service is alive and not ready, and it starts or recovers when that is back', async () => {
  const cluster = await Cluster.start(testSandbox(), {}, { WAGGLE_NATS_WAIT: '2m' });
  const all = (path, status) =>
    until(`${path} is ${status}`, async () => {
      const replicas = Object.values(cluster.replicas).flat();
      const answers = await Promise.all(replicas.map(({ monitorUrl }) => fetch(monitorUrl + path)));
      return answers.every((answer) => answer.status === status);
    });
  await all('/readyz', 200);
  await cluster.nats.child.kill();
  const late = cluster.add('delivery');
  await until('a late replica has begun', () => cluster.replicas.delivery.length === 2);
  await all('/readyz', 503);
  await all('/healthz', 200);
  await cluster.nats.restart();
  await late;
  await all('/readyz', 200);
});
