import { findProgram } from '@waggle/home';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { RedisServer } from '../harness/redis-server.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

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
