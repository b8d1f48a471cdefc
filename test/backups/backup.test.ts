import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { CheckpointStore, inboundLog, withoutTrimming } from '@waggle/bus';
import { DispatchCheckpoint } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

async function everything(waggle) {
  const commands = [
    'list --me bob',
    'list --me bob --cur',
    'thread --me bob --id t1',
    'dlq list',
    'agent list',
  ];
  const env = { WAGGLE_URL: waggle.url };
  return Promise.all(commands.map((command) => waggle.json(command, { env })));
}

test('a backup restored into an empty three-node cluster gives the same inboxes and threads', async () => {
  const source = await SingleProcess.start(testSandbox());
  await source.addAgents('bob');
  const send = (waggle, i) =>
    waggle
      .as('user')
      .bus.send({ to: ['bob'], thread: `t${i % 9}`, body: `${i}`, idempotencyKey: `${i}` });
  await inFlight(1, 60, (i) => send(source, i));
  await source.json('drain --me bob --limit 20');
  const [turn] = (await source.as('bob').bus.takeTurns({ maxMessages: 1 })).turns;
  await source
    .as('bob')
    .bus.updateTurns({ updates: [{ turnId: turn.id, action: 3, reason: 'no' }] });
  const file = source.sandbox.path('backup');
  expect(await source.json(`backup ${file}`)).toEqual({
    file,
    bytes: statSync(file).size,
    keys: 2,
  });
  expect(statSync(file).mode & 0o777).toBe(0o600);

  const cluster = await Cluster.replicated(testSandbox());
  await cluster.json('restore -', { env: cluster.login('backup'), input: readFileSync(file) });
  await cluster.launch();
  expect(await everything(cluster)).toEqual(await everything(source));
  expect((await send(cluster, 7)).duplicate).toBe(true);
  expect(
    (await (await cluster.bus()).manager.streams.info(inboundLog(0).stream)).config.num_replicas,
  ).toBe(3);
  expect(await cluster.json('backup again', { env: cluster.login('backup') })).toMatchObject({
    keys: 2,
  });
  expect(cluster.complaints()).toEqual([]);
}, 300_000);

test('a backup made under load holds all that was acknowledged before it, with no gaps', async () => {
  const source = await SingleProcess.start(testSandbox(), { WAGGLE_PARTITIONS: '1' });
  await source.addAgents('bob');
  source.connect('bob', { handle: () => undefined });
  const stream = source.connect('user');
  let acknowledged = 0;
  let sent = 0;
  let running = true;
  const load = inFlight(100, 100, async () => {
    while (running) {
      await stream.send({ to: ['bob'], body: String(sent++).padEnd(4000) });
      acknowledged++;
    }
  });
  const checkpoints = await CheckpointStore.open(
    await source.openBus(),
    'dispatch',
    0,
    DispatchCheckpoint,
  );
  await until('there is a checkpoint', () => checkpoints.version());
  const before = acknowledged;
  const file = source.sandbox.path('backup');
  await source.json(`backup ${file}`);
  running = false;
  await load;

  const copy = new SingleProcess(testSandbox(), {
    WAGGLE_HTTP_PORT: '0',
    WAGGLE_GRPC_PORT: '0',
    WAGGLE_NATS_PORT: '0',
    WAGGLE_DELIVERY_LEASE: '1s',
  });
  await copy.json(`restore ${file}`);
  await copy.up();
  const { id } = await copy.json('send --to bob --body last');
  await until('it has caught up', async () => (await copy.stage(id)) === 'queued');
  const numbers = (await copy.thread('bob', 'p2p/bob__user'))
    .slice(0, -1)
    .map(({ body }) => Number(body));
  expect(numbers.length).toBeGreaterThanOrEqual(before);
  expect(numbers).toEqual([...numbers.keys()]);
});

test('nothing is trimmed while a backup holds it', async () => {
  const waggle = await SingleProcess.start(testSandbox(), {
    WAGGLE_PARTITIONS: '1',
    WAGGLE_RETENTION: '1s',
  });
  const bus = await waggle.openBus();
  const checkpoints = await CheckpointStore.open(bus, 'dispatch', 0, DispatchCheckpoint);
  const stored = async () => (await bus.manager.streams.info(inboundLog(0).stream)).state.messages;
  const sendAndCheckpoint = async () => {
    const version = await checkpoints.version();
    await waggle.json('send --to user --allow-self --body x');
    await until('it is checkpointed', async () => (await checkpoints.version()) > version);
  };
  await withoutTrimming(bus, async () => {
    await sendAndCheckpoint();
    await sendAndCheckpoint();
    expect(await stored()).toBe(2);
  });
  await sendAndCheckpoint();
  await until('it is trimmed', async () => (await stored()) === 0);
});

test('a restore refuses a damaged file, a running bus and a store in use, and touches nothing', async () => {
  const waggle = await SingleProcess.start(testSandbox());
  await waggle.addAgents('bob');
  await waggle.server.stop();
  await waggle.json('backup whole');
  const whole = readFileSync(waggle.sandbox.path('whole'));
  const flipped = Buffer.from(whole);
  flipped[whole.length >> 1] ^= 1;
  const refusal = async (file, message, code) =>
    expect(await waggle.run(`restore ${file}`)).toMatchObject({
      code,
      stderr: expect.stringMatching(message),
    });
  for (const [name, bytes] of Object.entries({ cut: whole.subarray(0, -1), flipped })) {
    writeFileSync(waggle.sandbox.path(name), bytes);
    await refusal(name, /cut short or damaged/, 2);
  }
  await refusal('home/keys/bob', /not a file that `waggle backup`/, 2);
  await refusal('nowhere', /no such file/, 2);
  await refusal('whole', /never overwrites/, 1);
  await waggle.up();
  await refusal('whole', /already running/, 1);
  expect(await waggle.json('agent list')).toMatchObject([{ handle: 'bob' }]);
  expect(await waggle.run('backup missing/folder')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Cannot write'),
  });

  const fresh = await Cluster.start(testSandbox());
  const restore = () => fresh.run(`restore ${waggle.sandbox.path('whole')}`);
  expect(await restore()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Services are running'),
  });
  await Promise.all(Object.values(fresh.replicas).map(([{ child }]) => child.stop()));
  expect(await restore()).toMatchObject({ code: 0 });
});
