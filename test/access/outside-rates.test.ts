import { findProgram } from '@waggle/home';
import { Strangers } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { writeFromOutside } from '../harness/outsider.ts';
import { DEFAULT_PARTITIONS } from '../harness/partitions.ts';
import { RedisServer } from '../harness/redis-server.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

test('two dispatch replicas admit exactly the limit between them, and go on with Redis stopped', async (context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  const sandbox = testSandbox();
  const redis = await RedisServer.start(sandbox);
  const cluster = await Cluster.start(
    sandbox,
    { dispatch: 2 },
    { ...DEFAULT_PARTITIONS, WAGGLE_REDIS_URL: redis.url },
  );
  await cluster.addAgents('bob');
  await cluster.balanced('dispatch', 2);
  const bus = await cluster.bus();
  /** Each is in a conversation of its own, so both replicas get some. */
  const verdicts = async (from, count) => {
    const identities = [`email:${from}@example.com`];
    const letter = { to: 'bob', body: 'x', key: from, identities, strangers: Strangers.ALLOW };
    await Promise.all(
      Array.from({ length: count }, (_, i) =>
        writeFromOutside(bus, { ...letter, thread: `t${i}` }),
      ),
    );
    return until('all have a verdict', async () => {
      const records = await cluster.json(`audit --handle ${identities[0]} --limit 500`);
      return records.length >= count && records;
    });
  };
  const accepted = (records) => records.filter(({ verdict }) => verdict === 'accepted');

  const records = await verdicts('ann', 100);
  expect(accepted(records)).toHaveLength(30);
  expect(records.find(({ verdict }) => verdict === 'rejected').reason).toMatch(
    /30 messages a minute. Retry in/,
  );
  expect(await cluster.inbox('bob')).toHaveLength(30);

  // Delivered twice, these twenty are charged once, so ten more still fit.
  await verdicts('ben', 20);
  expect(accepted(await verdicts('ben', 30))).toHaveLength(30);

  await redis.child.kill();
  const alone = accepted(await verdicts('cat', 100)).length;
  expect(alone).toBeGreaterThanOrEqual(30);
  expect(alone).toBeLessThanOrEqual(60);
});

test('the global limit counts every sender, and says which limit it was', async () => {
  const waggle = await SingleProcess.start(testSandbox(), { WAGGLE_RATES_GLOBAL: '3' });
  await waggle.addAgents('a', 'b');
  const send = (from) => waggle.as(from).bus.send({ to: ['user'], body: 'x' });
  for (const from of 'aba') await send(from);
  await expect(send('b')).rejects.toMatchObject({
    code: 'rate_limited',
    message: expect.stringContaining('rates.global'),
  });
});
