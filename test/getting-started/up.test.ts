import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { identify, isRunning } from '@waggle/home';
import { expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

const FREE_PORTS = { WAGGLE_HTTP_PORT: '0', WAGGLE_GRPC_PORT: '0', WAGGLE_NATS_PORT: '0' };

function childrenOf({ pid }) {
  const rows = execFileSync('ps', ['-A', '-o', 'pid=,ppid='], { encoding: 'utf8' })
    .trim()
    .split('\n');
  const pairs = rows.map((row) => row.trim().split(/\s+/).map(Number));
  return pairs.filter(([, parent]) => parent === pid).map(([child]) => identify(child));
}

test('up prints one line, keeps its home private, and has fsync on', async () => {
  const waggle = await SingleProcess.start(testSandbox(), FREE_PORTS);
  expect(waggle.server.stdout).toMatch(
    /^\{"http":"http:\/\/127.0.0.1:\d+","grpc":"127.0.0.1:\d+","nats":"nats:\/\/127.0.0.1:\d+"\}\n$/,
  );
  expect(statSync(waggle.home.root).mode & 0o777).toBe(0o700);
  expect(statSync(waggle.home.path('keys', 'user')).mode & 0o777).toBe(0o600);
  const syncInterval = () =>
    JSON.parse(readFileSync(waggle.home.path('broker', 'nats.conf'))).jetstream.sync_interval;
  expect(syncInterval()).toBe('always');
  await waggle.crashAndRestart({ WAGGLE_FSYNC: '1s' });
  expect(syncInterval()).toBe('1000ms');
});

test.each(['SIGINT', 'SIGTERM', 'SIGKILL'])(
  '%s leaves no process behind, and commands say that it is down',
  async (signal) => {
    const waggle = await SingleProcess.start(testSandbox());
    await waggle.connect('user').ready;
    const children = childrenOf(waggle.server);
    expect(children.map(({ pid }) => pid)).toContain(waggle.brokerPid);
    waggle.server.process.kill(signal);
    const outcome = await waggle.server.done;
    if (signal !== 'SIGKILL') expect(outcome).toMatchObject({ code: 0, stderr: '' });
    await until('its children have gone', () => !children.some(isRunning));

    const down = { code: 1, stderr: expect.stringContaining('waggle up') };
    expect(await waggle.run('list')).toMatchObject(down);
    expect(await waggle.run('list', { env: { WAGGLE_URL: waggle.url } })).toMatchObject(down);
    expect(await waggle.run('doctor')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('not running'),
    });
  },
);

test('after a kill -9 that orphans the broker, up takes over and nothing is lost', async () => {
  const waggle = await SingleProcess.start(testSandbox());
  await waggle.addAgents('bob');
  const send = (body) => waggle.json(`send --to bob --body ${body} --key ${body}`);
  const [handled, waiting] = [await send('one'), await send('two')];
  await waggle.json('drain --me bob --limit 1');
  const orphan = identify(waggle.brokerPid);
  for (const { pid } of childrenOf(waggle.server))
    if (pid !== orphan.pid) process.kill(pid, 'SIGKILL');
  await waggle.server.kill();
  expect(isRunning(orphan)).toBe(true);

  await waggle.up();
  expect(isRunning(orphan)).toBe(false);
  expect(await send('one')).toEqual({ ...handled, duplicate: true });
  expect(await send('two')).toEqual({ ...waiting, duplicate: true });
  expect(await waggle.json('drain --me bob')).toMatchObject({
    drained: [{ id: waiting.id }],
    count: 1,
  });
  expect(await waggle.stage(handled.id)).toBe('handled');
});

test('up starts its broker again if that dies', async () => {
  const waggle = await SingleProcess.start(testSandbox(), FREE_PORTS);
  await waggle.addAgents('bob');
  await waggle.json('send --to bob --body before');
  process.kill(waggle.brokerPid, 'SIGKILL');
  await waggle.json('send --to bob --body after');
  // A read waits only briefly for dispatch, which is reconnecting too.
  await until('it is dispatched', async () => (await waggle.inbox('bob')).length > 1);
  expect(await waggle.inbox('bob')).toMatchObject([{ body: 'before' }, { body: 'after' }]);
});

test('of several that start at once on one home, one runs and the rest say why not', async () => {
  const waggle = new SingleProcess(testSandbox(), FREE_PORTS);
  const all = [1, 2, 3].map(() => waggle.spawn(['up', '--json']));
  await until('two have given up', () => all.filter(({ running }) => running).length === 1);
  for (const loser of all.filter(({ running }) => !running)) {
    expect(await loser.done).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/already running in .*WAGGLE_HOME/),
    });
  }
  await all.find(({ running }) => running).says(/grpc/);
  expect(await waggle.json('agent list')).toEqual([]);
});

test.each(['http', 'grpc', 'nats'])('a taken %s port is named, with its flag', async (name) => {
  const first = await SingleProcess.start(testSandbox());
  const port = first.env[`WAGGLE_${name.toUpperCase()}_PORT`];
  const second = new SingleProcess(testSandbox(), FREE_PORTS);
  const { code, stderr } = await second.run(`up --${name}-port ${port}`);
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`Port ${port} .* in use.*--${name}-port`));
  expect(second.brokerPid).toBeUndefined();
});

test('waggle.yaml is read, a bad key stops the start, and a lost operator key can be replaced', async () => {
  const waggle = await SingleProcess.start(testSandbox());
  await waggle.server.stop();
  writeFileSync(waggle.home.path('waggle.yaml'), 'delivery:\n  lease: soon\n');
  expect(await waggle.run('up')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/line 2: delivery.lease/),
  });

  rmSync(waggle.home.path('keys', 'user'));
  const key = 'a-new-key-for-the-operator';
  writeFileSync(waggle.home.path('waggle.yaml'), `operatorKey: ${key}\n`);
  await waggle.up();
  expect(await waggle.json('agent list', { env: { WAGGLE_KEY: key } })).toEqual([]);
});

test('a replica started beside up joins it', async () => {
  const waggle = await SingleProcess.start(testSandbox());
  await waggle.addAgents('bob');
  await waggle.spawn(['serve', 'delivery']).says(/delivery is ready/);
  for (let i = 0; i < 20; i++)
    await waggle.as('user').bus.send({ to: ['bob'], thread: `t${i}`, body: 'x' });
  expect(await waggle.json('drain --me bob')).toMatchObject({ count: 20, remaining: 0 });
});

test("adding and removing an agent on another bus leaves this home's own key alone", async () => {
  const [own, other] = await Promise.all([1, 2].map(() => SingleProcess.start(testSandbox())));
  await own.addAgents('bob');
  const remote = { env: { WAGGLE_URL: other.url, WAGGLE_KEY: other.home.readKey('user') } };
  await own.json('agent add bob', remote);
  await own.json('send --me bob --to user --body hi', remote);
  await own.json('agent remove bob', remote);
  expect(await other.inbox('user')).toMatchObject([{ sender: 'bob' }]);
  expect(await own.json('list --me bob')).toEqual([]);
});
