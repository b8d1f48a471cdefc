/** Steps and sessions through checkpoints, retention, Redis's faults, backups and upgrades. */

import { execFileSync } from 'node:child_process';
import { BUCKETS, Bucket, listSubjects, outboundLog, TURNS } from '@waggle/bus';
import { findProgram } from '@waggle/home';
import { encode, LeaseTable, StoredSession } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { untilCheckpointed } from '../harness/checkpoints.ts';
import { RedisServer } from '../harness/redis-server.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';

const SESSIONS = { sessions: { enabled: true } };
/** A checkpoint comes within half of this. */
const SHORT = { WAGGLE_RETENTION: '4s', WAGGLE_PARTITIONS: '1' };

test('a turn that waits for longer than retention keeps its messages, its history and its answers', async () => {
  const waggle = await SingleProcess.start(testSandbox(), SHORT);
  const bus = await waggle.openBus();
  const agents = new Agents(waggle);
  const [agent, worker] = [await agents.add(), await agents.add()];
  await worker.start({}, (context) => context.replyFinal('the answer'));
  const seen = [];
  let mayEnd = false;
  await agent.start({ parkAfterMs: 0 }, async (context) => {
    if (context.messages[0].text === 'earlier') return;
    const tooLong = await context.sleep('long', '5s').catch(({ code }) => code);
    const notes = await context.run('notes', () => 'n'.repeat(600_000));
    const answer = await context.ask('ask', worker.me, 'Which?');
    const next = await context.nextMessage('next');
    while (!(await context.run('may end', () => mayEnd))) await context.sleep('nap', 500);
    seen.push([
      context.attempt,
      context.messages[0].text,
      context.history.map(({ text }) => text),
      notes.length,
      answer.text,
      next.text,
      tooLong,
    ]);
  });
  await agent.ask('earlier');
  await agent.reach((await agent.send('go')).id, 'waiting');
  await agent.send('more');

  const { streams } = bus.manager;
  await until('every message has been purged', async () => {
    const { first_seq: first, last_seq: last } = (await streams.info(outboundLog(0).stream)).state;
    return first > last;
  });
  expect(await listSubjects(bus, TURNS.stream, 'turns.*.steps.>')).not.toEqual([]);
  await waggle.crashAndRestart();
  mayEnd = true;
  await until('it has ended', () => seen.length > 0);
  expect(seen).toEqual([
    [expect.any(Number), 'go', ['earlier'], 600_000, 'the answer', 'more', 'over_limit'],
  ]);
  const again = await waggle.openBus();
  await until(
    'its steps are deleted',
    async () => (await listSubjects(again, TURNS.stream, 'turns.*.steps.>')).length === 0,
  );
});

test('sessions and parked turns outlast a checkpoint, kill -9 and a restore, at their largest', async () => {
  const sandbox = testSandbox();
  const waggle = await SingleProcess.start(sandbox, { ...SHORT, WAGGLE_DELIVERY_BACKOFF: '10ms' });
  const agent = await new Agents(waggle).add();
  const counts = [];
  let lastId = '';
  const handler = async (context) => {
    const { session, messages, attempt } = context;
    const { text } = messages[0];
    const pad = session.metadata.pad?.length ?? 0;
    session.metadata.turns = (session.metadata.turns ?? 0) + 1;
    if (text === 'fail' && attempt === 1) throw new Error('once');
    if (text === 'grow') session.metadata.pad = 'x'.repeat(1_000_000);
    if (text === 'wait') {
      await context.run('pad', () => 'y'.repeat(2000));
      while (!(await context.run('restored', () => counts.includes('restored'))))
        await context.sleep('nap', 500);
    }
    // A turn whose lease runs out is run again, and must then see the same session.
    const count = `${session.metadata.turns} ${pad}`;
    if (counts.at(-1) !== count || lastId !== messages[0].id) counts.push(count);
    lastId = messages[0].id;
    if (text !== 'quiet') await context.replyFinal(text === 'grow' ? 'r'.repeat(500_000) : 'ok');
  };
  const options = { ...SESSIONS, parkAfterMs: 0, leaseMs: 2000 };
  const first = await agent.start(options, handler);
  for (const text of ['a', 'fail', 'quiet', 'grow']) await agent.ask(text);
  await untilCheckpointed(waggle);
  await agent.ask('b');
  await waggle.crashAndRestart();
  await agent.ask('quiet');
  await agent.reach((await agent.send('wait')).id, 'waiting');
  await first.stop();
  await untilCheckpointed(waggle);
  await waggle.json(['backup', sandbox.path('copy')]);

  const restored = await SingleProcess.create(testSandbox());
  await restored.json(['restore', sandbox.path('copy')]);
  await restored.up();
  counts.push('restored');
  await agent.start({ ...options, url: restored.url }, handler);
  await until('the turn has ended', () => counts.length === 8);
  expect(counts).toEqual([
    '1 0',
    '2 0',
    '3 0',
    '4 0',
    '5 1000000',
    '6 1000000',
    'restored',
    '7 1000000',
  ]);
  const stored = (await (await restored.openBus()).manager.streams.info(TURNS.stream)).state.bytes;
  expect(stored).toBeLessThan(5_000_000);
});

test('nothing that happens to Redis loses a session or brings back an older one', async (context) => {
  need(context, findProgram('redis-server'), 'redis-server on PATH');
  const sandbox = testSandbox();
  const redis = await RedisServer.start(sandbox);
  const cli = (args, input) =>
    execFileSync('redis-cli', ['-p', `${redis.port}`, ...args], { input });
  const waggle = await SingleProcess.start(sandbox, {
    WAGGLE_REDIS_URL: redis.url,
    WAGGLE_PARTITIONS: '1',
  });
  const agent = await new Agents(waggle).add();
  const counts = [];
  await agent.start(SESSIONS, ({ session, replyFinal }) => {
    session.metadata.turns = (session.metadata.turns ?? 0) + 1;
    counts.push(session.metadata.turns);
    return replyFinal('ok');
  });
  const isUsed = async () => (await waggle.as('user').operator.diagnose()).redisConnected;
  const { conversationId } = await agent.ask('a');
  const [key] = cli(['keys', 'waggle*session*']).toString().split('\n');
  const older = cli(['--raw', 'get', key]).subarray(0, -1);

  redis.child.pause();
  await agent.ask('stalled');
  redis.child.resume();
  await until('Redis is back', isUsed);
  await agent.ask('resumed');
  cli(['-x', 'set', key], older);
  await agent.ask('older copy');
  cli(['flushall']);
  await agent.ask('emptied');
  expect(counts).toEqual([1, 2, 3, 4, 5]);
  expect(cli(['exists', key]).toString()).toBe('1\n');

  // Release 0.1.0 kept a session only in Redis. One from a later turn is taken over, and an earlier one is not.
  for (const ordinal of [10, 1]) {
    const data = Buffer.from(JSON.stringify({ messages: [], metadata: { turns: 100 * ordinal } }));
    const turnId = `${agent.me}.${conversationId}.${ordinal}.${ordinal}.claim`;
    cli(['-x', 'set', key], encode(StoredSession, StoredSession.create({ turnId, data })));
    await agent.ask('upgraded');
  }
  expect(counts.slice(5)).toEqual([1001, 1002]);
});

test('a session is not forgotten under a turn that waits for longer than its idle time', async () => {
  const waggle = await SingleProcess.start(testSandbox(), { WAGGLE_PARTITIONS: '1' });
  const agent = await new Agents(waggle).add();
  await agent.start(
    { parkAfterMs: 0, sessions: { enabled: true, idleTimeoutMs: 1500 } },
    async ({ session, messages, sleep, replyFinal }) => {
      session.metadata.turns = (session.metadata.turns ?? 0) + 1;
      if (messages[0].text === 'wait') for (const nap of [1, 2]) await sleep(`nap ${nap}`, 900);
      await replyFinal(`${session.metadata.turns}`);
    },
  );
  await agent.ask('first');
  await agent.ask('wait');
  expect((await agent.thread()).map(({ body }) => body)).toEqual(['first', '1', 'wait', '2']);
});

test("a question over the agent's rate is not sent, and its wait ends at its timeout", async () => {
  const waggle = await SingleProcess.start(testSandbox(), {
    WAGGLE_RATES_AGENT: '2',
    WAGGLE_PARTITIONS: '1',
  });
  const agents = new Agents(waggle);
  const [asker, worker] = [await agents.add(), await agents.add()];
  let codes = [];
  await asker.start({ parkAfterMs: 0 }, async ({ ask }) => {
    codes = await Promise.all(
      [1, 2, 3].map(() =>
        ask('q', worker.me, 'Which?', { timeout: 500 }).catch(({ code }) => code),
      ),
    );
  });
  await asker.ask('go');
  expect(codes).toEqual(['timeout', 'timeout', 'timeout']);
  expect(await waggle.inbox(worker.me)).toHaveLength(2);
});

test('questions are refused by name while a replica of an earlier release is running', async () => {
  const waggle = await SingleProcess.start(testSandbox(), { WAGGLE_PARTITIONS: '1' });
  await waggle.addAgents('bob');
  const tables = await Bucket.open(await waggle.openBus(), BUCKETS.cluster, LeaseTable);
  // Its name sorts last, so it is given no partition.
  const setOld = (isThere) =>
    tables.update('leases.delivery', (table) => {
      if (isThere) table.heartbeats.set('~old', 1);
      else table.heartbeats.delete('~old');
      return table;
    });
  const ask = () => waggle.as('user').bus.send({ to: ['bob'], body: 'Which?', ask: true });
  await setOld(true);
  await expect(ask()).rejects.toThrow(/Finish the upgrade/);
  await setOld(false);
  await until('it is accepted', ask);
  await waggle.inboxOf('bob', 1);
});
