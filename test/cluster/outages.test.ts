import { existsSync } from 'node:fs';
import { BUCKETS, bucketStream, leaderInfo } from '@waggle/bus';
import { expect, test } from 'vitest';
import { BreakableBrokers } from '../harness/breakable-brokers.ts';
import { Child } from '../harness/child.ts';
import { Cluster } from '../harness/cluster.ts';
import { NODE_NAMES } from '../harness/nats-cluster.ts';
import { freePort } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { SmallDisk } from '../harness/small-disk.ts';
import { until } from '../harness/until.ts';
import { needMount, testSandbox } from '../harness/vitest.ts';
import { WAGGLE } from '../harness/waggle.ts';

const CORE = { ingest: 0, coordinator: 0 };
const probe = async (url) => {
  const response = await fetch(url);
  return { status: response.status, ...(await response.json()) };
};
const statusOf = async (url) => (await fetch(url)).status;
const sendOnceItCan = (waggle, body) =>
  until('a send is accepted', () =>
    waggle.as('user').bus.send({ to: ['bob'], body, idempotencyKey: body }),
  );
const bodiesIn = async (waggle, count) =>
  (await waggle.inboxOf('bob', count)).map(({ body }) => body);

async function expectFullDiskNamed(waggle, monitorUrl) {
  await until('the probe names it', async () =>
    /disk is full/.test((await probe(`${monitorUrl}/readyz`)).reason),
  );
  expect(await statusOf(`${monitorUrl}/healthz`)).toBe(200);
  await expect(waggle.as('user').bus.send({ to: ['bob'], body: 'refused' })).rejects.toMatchObject({
    code: 'store_full',
    message: expect.stringContaining('disk is full'),
  });
  expect(await waggle.run('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('disk is full'),
  });
}

test('a full disk is named while it lasts, and `up` goes on by itself once it has room', async (context) => {
  const sandbox = testSandbox();
  const disk = needMount(context, await SmallDisk.mount(sandbox, sandbox.path('home')));
  const monitor = await freePort();
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_MONITOR_PORT: String(monitor) });
  await waggle.addAgents('bob');
  await sendOnceItCan(waggle, 'before');

  await disk.fill();
  await until(
    'the broker has failed to write',
    async () => (await waggle.as('user').operator.diagnose()).brokerProblems.length > 0,
  );
  await expectFullDiskNamed(waggle, `http://127.0.0.1:${monitor}`);
  await disk.free();
  await sendOnceItCan(waggle, 'after');
  expect(await bodiesIn(waggle, 2)).toEqual(['before', 'after']);
  await until('all is well', async () => (await waggle.run('doctor')).code === 0);
  expect((await waggle.json('drain --me bob')).drained).toHaveLength(2);
  expect(waggle.server.running).toBe(true);
});

test.skipIf(!existsSync('/dev/full'))(
  'a log that cannot be written does not end the service',
  async () => {
    const cluster = await Cluster.start(testSandbox(), { ...CORE, dispatch: 0 });
    await cluster.addAgents('bob');
    const command = ['sh', '-c', 'exec "$@" 2>/dev/full', 'sh', ...WAGGLE, 'serve', 'dispatch'];
    const dispatch = new Child(cluster.sandbox, command, {
      env: { ...cluster.env, WAGGLE_LOG_LEVEL: 'debug' },
    });
    await dispatch.says(/is ready/);
    await sendOnceItCan(cluster, 'logged nowhere');
    expect(await bodiesIn(cluster, 1)).toEqual(['logged nowhere']);
    expect((await dispatch.stop()).code).toBe(0);
  },
);

test("a cluster's full disks are named too, and its brokers restart themselves with every stream", async (context) => {
  const sandbox = testSandbox();
  const brokers = await BreakableBrokers.start(sandbox);
  needMount(context, brokers.canFillDisks || undefined);
  const cluster = await new Cluster(sandbox, brokers.nodes, { WAGGLE_PARTITIONS: '1' }).launch(
    CORE,
  );
  await cluster.addAgents('bob');
  await sendOnceItCan(cluster, 'before');

  const free = await brokers.fillDisks(NODE_NAMES);
  await expectFullDiskNamed(cluster, cluster.first('gateway').monitorUrl);
  // A service that starts meanwhile waits for the brokers.
  const starting = cluster.add('coordinator');
  starting.catch(() => undefined);
  await until('it has reached one', async () => {
    const lists = await Promise.all(
      brokers.nodes.map(({ monitorUrl }) => probe(`${monitorUrl}/connz?state=all`)),
    );
    return JSON.stringify(lists).includes('waggle-coordinator');
  });
  await free();
  await starting;
  await sendOnceItCan(cluster, 'after');
  expect(await bodiesIn(cluster, 2)).toEqual(['before', 'after']);
});

test('services leave a broker that is cut off from the others, and that broker is not ready', async () => {
  const sandbox = testSandbox();
  const brokers = await BreakableBrokers.start(sandbox);
  const cluster = await new Cluster(sandbox, brokers.nodes, { WAGGLE_PARTITIONS: '1' }).launch(
    CORE,
  );
  await cluster.addAgents('bob');
  const clientsOf = async ({ monitorUrl }) =>
    (await probe(`${monitorUrl}/connz`)).connections.map(({ name }) => name);
  const clients = await Promise.all(brokers.nodes.map(clientsOf));
  const node = brokers.nodes[clients.findIndex((names) => names.includes('waggle-gateway'))];
  // The readiness probe of deploy/kubernetes.
  const readiness = `${node.monitorUrl}/healthz?js-meta-only=true`;
  expect(await statusOf(readiness)).toBe(200);

  brokers.isolate(node.name);
  await until('every connection has left it', async () => (await clientsOf(node)).length === 0);
  await sendOnceItCan(cluster, 'on the other side');
  expect(await bodiesIn(cluster, 1)).toEqual(['on the other side']);
  await until('it is not ready', async () => (await statusOf(readiness)) === 503);
});

test('work goes on while the lease table cannot be written', async () => {
  const cluster = await Cluster.start(testSandbox(), CORE, { WAGGLE_PARTITIONS: '1' });
  await cluster.addAgents('bob');
  const bus = await cluster.bus();
  const { stream, subject } = bucketStream(BUCKETS.cluster);
  // Nothing answers a write to the table then, which is how a missing leader looks to a service.
  await bus.manager.streams.update(stream, { subjects: ['elsewhere'] });
  const replicas = [cluster.first('dispatch'), cluster.first('delivery')];
  const failures = ({ child }) => child.stderr.split('could not renew').length - 1;
  const statuses = new Set();
  await until('the leases would long have lapsed', async () => {
    for (const { monitorUrl } of replicas) statuses.add(await statusOf(`${monitorUrl}/readyz`));
    return replicas.every((replica) => failures(replica) >= 8);
  });
  expect([...statuses]).toEqual([200]);
  await cluster.json('send --to bob --body meanwhile');
  expect((await cluster.json('drain --me bob')).drained).toHaveLength(1);

  const { state } = await leaderInfo(bus, stream);
  await bus.manager.streams.update(stream, { subjects: [subject] });
  await until(
    'they renew again',
    async () => (await leaderInfo(bus, stream)).state.last_seq > state.last_seq + 4,
  );
  for (const { child } of replicas) expect(child.stderr).not.toContain('dropped the partition');
});
