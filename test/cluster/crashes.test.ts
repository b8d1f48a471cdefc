import { epochOf, lastSequence, outboundLog, readRange, receiptsLog } from '@waggle/bus';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { DEFAULT_PARTITIONS } from '../harness/partitions.ts';
import { SteadyLoad } from '../harness/steady-load.ts';
import { gather, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

async function underLoad(counts, env) {
  const cluster = await Cluster.start(testSandbox(), counts, { ...DEFAULT_PARTITIONS, ...env });
  await cluster.addAgents('alice', 'bob');
  const load = new SteadyLoad(cluster, 24);
  await load.progress();
  return { cluster, load };
}

/** Every acknowledged message was handled, in order, and is stored once. */
async function expectNothingLost(cluster, load) {
  await load.finish();
  cluster.hangUp();
  for (const [thread, count] of load.acknowledged) {
    const all = [...Array(count).keys()];
    expect([...new Set(load.handled.get(thread))]).toEqual(all);
    expect((await cluster.thread('bob', thread)).map(({ body }) => Number(body))).toEqual(all);
  }
  await until('the inbox is empty', async () => (await cluster.inbox('bob')).length === 0);
}

// A kill -9 shows that nothing is acknowledged before the broker has it. It cannot test fsync.
test('kill -9 of each service in turn, and of nats-server, loses nothing', async () => {
  const { cluster, load } = await underLoad({}, { WAGGLE_DELIVERY_LEASE: '5s' });
  for (const service of ['gateway', 'dispatch', 'delivery']) {
    await cluster.first(service).start();
    await load.progress();
  }
  await cluster.nats.restart();
  await load.progress();
  await expectNothingLost(cluster, load);
});

test('stopping and adding replicas spends no attempt, and repeats no turn', async () => {
  const { cluster, load } = await underLoad(
    { dispatch: 2, delivery: 2 },
    { WAGGLE_DELIVERY_LEASE: '60s' },
  );
  for (const service of ['gateway', 'dispatch', 'delivery']) {
    const replica = cluster.first(service);
    expect((await replica.child.stop()).code).toBe(0);
    await replica.start();
    await load.progress();
  }
  await expectNothingLost(cluster, load);
  expect([...load.attempts]).toEqual([1]);
  for (const [thread, count] of load.acknowledged)
    expect(load.handled.get(thread)).toHaveLength(count);
});

test.each([
  ['dispatch', outboundLog],
  ['delivery', receiptsLog],
])('a paused %s owner that wakes after a takeover changes nothing', async (service, logOf) => {
  const { cluster, load } = await underLoad({ [service]: 2 }, { WAGGLE_DELIVERY_LEASE: '60s' });
  await cluster.balanced(service, 2);
  const sleeper = cluster.first(service).child;
  sleeper.pause();
  await cluster.balanced(service, 1);
  await load.progress();
  sleeper.resume();
  await cluster.balanced(service, 2);
  await load.progress();
  await expectNothingLost(cluster, load);
  for (const [thread, count] of load.acknowledged)
    expect(load.handled.get(thread)).toHaveLength(count);

  const bus = await cluster.bus();
  for (let partition = 0; partition < bus.partitions; partition++) {
    const { stream } = logOf(partition);
    const epochs = (await gather(readRange(bus, stream, 0, await lastSequence(bus, stream))))
      .flat()
      .map(epochOf);
    expect(epochs).toEqual(epochs.toSorted((a, b) => a - b));
  }
});

test('with only a gateway, a send is kept and says so, and goes on when the rest start', async () => {
  const cluster = await Cluster.start(testSandbox(), { dispatch: 0, delivery: 0 });
  await cluster.addAgents('bob', 'eve');
  const { id } = await cluster.json('send --to bob --thread private --body hi --key k');
  expect((await cluster.json('send --to bob --thread private --body hi --key k')).id).toBe(id);
  const intruder = await cluster.json('send --me eve --to bob --thread private --body hello');
  expect(await cluster.stage(id)).toBe('accepted');
  expect(await cluster.run('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('waggle serve dispatch'),
  });

  await Promise.all([cluster.add('dispatch'), cluster.add('delivery')]);
  await until('it is queued', async () => (await cluster.stage(id)) === 'queued');
  expect(await cluster.inbox('bob')).toMatchObject([{ id }]);
  expect((await cluster.json(`trace ${intruder.id} --me eve`)).recipients).toMatchObject([
    { stage: 'rejected', reason: expect.stringContaining('not a member') },
  ]);
});

test('with the broker down, a send fails and names it, and the gateway is not ready', async () => {
  const cluster = await Cluster.start(testSandbox());
  await cluster.addAgents('bob');
  const { http } = JSON.parse(cluster.first('gateway').child.stdout);
  await cluster.nats.child.kill();
  expect(await cluster.run('send --to bob --body x')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nats-server is running'),
  });
  expect((await fetch(`${http}/readyz`)).status).toBe(503);
  expect(await cluster.run('serve dispatch')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Cannot reach the broker'),
  });
});

test.each(['gateway', 'dispatch'])(
  'a %s that is stopped for longer than a lease costs no attempt',
  async (service) => {
    const cluster = await Cluster.start(
      testSandbox(),
      {},
      { WAGGLE_DELIVERY_LEASE: '3s', WAGGLE_DELIVERY_MAX_ATTEMPTS: '1' },
    );
    await cluster.addAgents('bob');
    const replica = cluster.first(service);
    let outage: Promise<unknown> | undefined;
    cluster.connect('bob', {
      async handle(turn) {
        outage ??= replica.child.stop();
        await outage;
        await turn.reply({ body: 'done' });
      },
    });
    const { id } = await cluster.json('send --to bob --body work');
    await until('it is stopped', () => !replica.child.running);
    const stoppedAt = Date.now();
    await until('a lease has passed', () => Date.now() - stoppedAt > 4000);
    await replica.start();
    cluster.hangUp();
    await until('it is handled', async () => (await cluster.stage(id)) === 'handled');
    const [{ events }] = (await cluster.json(`trace ${id}`)).recipients;
    expect(events.map(({ stage }) => stage)).not.toContain('dead');
    expect(await cluster.inbox('user')).toMatchObject([{ body: 'done' }]);
  },
);
