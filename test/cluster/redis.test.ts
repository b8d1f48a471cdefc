import { findProgram } from '@waggle/home';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { startProxy } from '../harness/proxy.ts';
import { RedisServer } from '../harness/redis-server.ts';
import { freePort } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

const TOKEN = 'a-token-for-the-monitor-port-of-this-test';

test('a sender over its rate is told when to retry, and nothing of that send is stored', async () => {
  const waggle = await SingleProcess.start(testSandbox(), { WAGGLE_RATES_AGENT: '3' });
  await waggle.addAgents('bob');
  const stream = waggle.connect('bob');
  const results = await Promise.allSettled(
    [...'12345'].map((body) => stream.send({ to: ['user'], body })),
  );
  expect(results.map(({ reason }) => reason?.code)).toEqual([
    undefined,
    undefined,
    undefined,
    'rate_limited',
    'rate_limited',
  ]);
  const { stderr } = await waggle.run('send --me bob --to user --body x --json');
  expect(JSON.parse(stderr)).toEqual({
    code: 'rate_limited',
    message: expect.stringMatching(/3 messages a minute.*rates.agent/),
    retryAfterMs: expect.any(Number),
  });
  expect(await waggle.inbox('user')).toHaveLength(3);
  await waggle.json('send --to bob --body unaffected');
});

test('gateways share rates and presence through Redis, and go on without it', async (context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  const sandbox = testSandbox();
  const redis = await RedisServer.start(sandbox, ['--requirepass', 'open-sesame']);
  const env = {
    WAGGLE_REDIS_URL: redis.url,
    WAGGLE_REDIS_PASSWORD: 'open-sesame',
    WAGGLE_RATES_AGENT: '10',
  };
  const cluster = await Cluster.start(sandbox, { gateway: 2 }, env);
  await cluster.addAgents('ann', 'ben');
  const [, other] = cluster.replicas.gateway;
  const admitted = async (from) => {
    const clients = cluster.replicas.gateway.map(({ url }) => cluster.dial(from, url));
    let count = 0;
    for (let i = 0; i < 30; i++)
      count += await clients[i % 2].bus.send({ to: ['user'], body: 'x' }).then(
        () => 1,
        () => 0,
      );
    return count;
  };
  const isActive = async () =>
    (await cluster.json('who', { env: { WAGGLE_URL: cluster.url } })).find(
      ({ handle }) => handle === 'ann',
    ).active;
  const redisCheck = async () =>
    (await cluster.json('doctor')).checks.find(({ name }) => name === 'redis').status;

  expect(await admitted('ann')).toBe(10);
  cluster.connect('ann', {}, other.url);
  await until('the other gateway knows of ann', isActive);

  redis.child.pause();
  expect(await admitted('ben')).toBe(20);
  expect(await redisCheck()).toBe('warn');
  await redis.restart();
  await until('Redis is back', async () => (await redisCheck()) === 'ok');
  await until('presence is back', isActive);
  await other.child.kill();
  await until("a dead gateway's agents lapse", async () => !(await isActive()));

  const wrong = await cluster.run('serve gateway --http-port 0 --grpc-port 0', {
    env: { WAGGLE_REDIS_PASSWORD: 'hunter2' },
  });
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining('redis.password') });
  expect(wrong.stderr + cluster.first('gateway').child.stderr).not.toMatch(/hunter2|open-sesame/);
});

test('doctor, the log and the metric say when Redis cannot be used, and why', async (context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  const sandbox = testSandbox();
  const flags = ['--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`];
  const clustered = await RedisServer.start(sandbox, flags);
  const full = await RedisServer.start(sandbox, ['--maxmemory', '1']);
  const healthy = await RedisServer.start(sandbox);
  const proxy = await startProxy(sandbox, await freePort());
  const env = { WAGGLE_REDIS_URL: `redis://127.0.0.1:${proxy.port}`, WAGGLE_MONITOR_TOKEN: TOKEN };
  const cluster = await Cluster.start(sandbox, {}, env);
  const users = [cluster.first('gateway'), cluster.first('dispatch')];

  for (const [server, logged, status, detail] of [
    [clustered, /cluster mode/, 'warn', /cluster mode/],
    [full, /OOM/, 'warn', /OOM.*maxmemory/],
    [healthy, /Redis is back/, 'ok', /connected/],
  ]) {
    proxy.retarget(server.port);
    for (const { child, monitorUrl } of users) {
      await child.says(logged, 'stderr');
      const headers = { authorization: `Bearer ${TOKEN}` };
      const metrics = await (await fetch(`${monitorUrl}/metrics`, { headers })).text();
      expect(metrics).toContain(`waggle_redis_connected ${Number(status === 'ok')}`);
    }
    const { checks } = JSON.parse((await cluster.run('doctor --json')).stdout);
    expect(checks).toContainEqual({ name: 'redis', status, detail: expect.stringMatching(detail) });
  }

  for (const service of ['gateway', 'dispatch']) {
    const refused = await cluster.run(`serve ${service} --http-port 0 --grpc-port 0`, {
      env: { WAGGLE_REDIS_URL: clustered.url },
    });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('cluster mode') });
  }
});
