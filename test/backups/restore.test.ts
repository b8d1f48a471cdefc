import { createReadStream, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import {
  adapterStream,
  adaptersAmong,
  BUCKETS,
  bucketStream,
  CHECKPOINTS,
  leaderInfo,
  listStreams,
  openConnection,
  outboundLog,
} from '@waggle/bus';
import { quietTelemetry } from '@waggle/telemetry';
import { expect, test } from 'vitest';
import { restore, verifyBackup } from '../../libs/server/backup/src/index.ts';
import { Cluster } from '../harness/cluster.ts';
import { NatsServer } from '../harness/nats-server.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const BACKUP = `${ROOT}/test/surface/released/format-1.backup`;
const DIRECTORY = bucketStream(BUCKETS.directory).stream;
const refusal = (text) => ({ code: 1, stderr: expect.stringContaining(text) });
const oneBroker = async () => {
  const sandbox = testSandbox();
  return new Cluster(sandbox, [await NatsServer.start(sandbox)]);
};
const stopServices = (cluster) =>
  Promise.all(
    Object.values(cluster.replicas)
      .flat()
      .map(({ child }) => child.stop()),
  );

test('a store whose directory has just lost its leader is not taken for an empty one', async () => {
  const cluster = await Cluster.replicated(testSandbox(), { WAGGLE_PARTITIONS: '1' });
  await cluster.add('gateway');
  await cluster.addAgents('bob');
  await stopServices(cluster);
  const bus = await cluster.bus();
  const {
    cluster: { leader },
  } = await leaderInfo(bus, DIRECTORY);
  await cluster.nodes.find(({ name }) => name === leader).child.kill();
  expect(await cluster.run(`restore ${BACKUP}`, { env: cluster.login('backup') })).toMatchObject(
    refusal('already has agents'),
  );
  expect((await leaderInfo(bus, DIRECTORY)).state.messages).toBe(2);
});

test('a store that has lost its directory still keeps its messages', async () => {
  const cluster = await (await oneBroker()).launch({ ingest: 0, coordinator: 0, delivery: 0 });
  await cluster.json('send --to user --allow-self --body precious');
  await stopServices(cluster);
  const bus = await cluster.bus();
  await bus.manager.streams.delete(DIRECTORY);
  const before = [...(await listStreams(bus)).keys()];
  expect(await cluster.run(`restore ${BACKUP}`)).toMatchObject(refusal('never overwrites'));
  expect([...(await listStreams(bus)).keys()]).toEqual(before);
});

test('a gateway alone counts as running, and the channels that it has registered do not count as data', async () => {
  const cluster = await oneBroker();
  writeConfig(cluster.sandbox, {
    channels: { hook: { type: 'http', agent: 'user', token: 'env:SECRET' } },
  });
  cluster.env.SECRET = 'a-token-of-a-good-length-for-a-hook';
  await cluster.add('gateway');
  expect((await leaderInfo(await cluster.bus(), DIRECTORY)).state.messages).toBe(2);
  expect(await cluster.run(`restore ${BACKUP}`)).toMatchObject(refusal('Services are running'));
  await stopServices(cluster);

  // The gateway made a key for its own operator, which might as well have been another bus's.
  const key = cluster.home.readKey('user');
  const { warnings } = await cluster.json(`restore ${BACKUP}`);
  const [aside] = readdirSync(cluster.home.path('keys')).filter((name) => name.endsWith('.old'));
  expect(warnings).toEqual([expect.stringContaining(aside)]);
  expect(readFileSync(cluster.home.path('keys', aside), 'utf8').trim()).toBe(key);
});

test('a store on which the services have idled past their checkpoints is still empty', async () => {
  const waggle = await SingleProcess.start(testSandbox(), {
    WAGGLE_PARTITIONS: '1',
    WAGGLE_RETENTION: '1s',
  });
  const bus = await waggle.openBus();
  await until(
    'delivery has a checkpoint',
    async () => (await leaderInfo(bus, CHECKPOINTS.stream)).state.messages,
  );
  await waggle.server.stop();
  expect(await waggle.json(`restore ${BACKUP}`)).toMatchObject({ partitions: 2 });
});

test('a restore that breaks off keeps services and backups away, and can be run again', async () => {
  const cluster = await oneBroker();
  const connection = await openConnection({
    servers: [cluster.nats.url],
    name: 'backup',
    telemetry: quietTelemetry(),
  });
  cluster.sandbox.onClose(() => connection.nats.close());
  const verified = await verifyBackup(createReadStream(BACKUP));
  const read = () => createReadStream(BACKUP, { end: readFileSync(BACKUP).length - 100 });
  await expect(restore(connection, { read, verified, replicas: 1, onStream() {} })).rejects.toThrow(
    'broke off',
  );
  expect((await leaderInfo(connection, outboundLog(0).stream)).state.messages).toBeGreaterThan(0);

  expect(await cluster.run(`restore ${BACKUP}`)).toMatchObject(refusal('Another restore'));
  await connection.nats.close();
  for (const command of ['serve dispatch', 'backup out'])
    expect(await cluster.run(command)).toMatchObject(refusal('only partly restored'));
  await cluster.json(`restore ${BACKUP}`);
  await cluster.add('gateway');
  expect(await until('it answers', () => cluster.json('agent list'))).toHaveLength(3);
  await stopServices(cluster);
  expect(await cluster.run(`restore ${BACKUP}`)).toMatchObject(refusal('never overwrites'));
});

test('an adapter that a backup has without its stream gets one when a gateway starts', async () => {
  const cluster = await oneBroker();
  await cluster.json(`restore ${BACKUP}`);
  const bus = await cluster.bus();
  await bus.manager.streams.delete(adapterStream('rooms').stream);
  await cluster.add('gateway');
  expect(adaptersAmong((await listStreams(bus)).keys())).toEqual(['rooms']);
});

test('an unusable temporary folder is named, and an unusable home costs only the saving of keys', async () => {
  const cluster = await oneBroker();
  const input = readFileSync(BACKUP);
  const file = cluster.sandbox.path('file');
  writeFileSync(file, '');
  expect(await cluster.run('restore -', { input, env: { TMPDIR: file } })).toMatchObject(
    refusal(`Cannot use the temporary folder ${file}`),
  );
  const env = { WAGGLE_HOME: `${file}/home`, WAGGLE_CONFIG: file };
  expect(await cluster.json('restore -', { input, env })).toMatchObject({
    keys: 0,
    warnings: [expect.stringContaining('could not be saved')],
  });

  const other = new SingleProcess(testSandbox(), {});
  expect(await other.json(`restore ${BACKUP} --no-keys`)).toMatchObject({ keys: 0 });
  expect(other.home.allKeys().size).toBe(0);
});
