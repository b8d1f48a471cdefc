import { cpSync, rmSync } from 'node:fs';
import {
  CheckpointStore,
  inboundLog,
  outboundLog,
  receiptsLog,
  store,
  withoutTrimming,
} from '@waggle/bus';
import { namedConversationId } from '@waggle/model';
import { DeliveryCheckpoint, DispatchCheckpoint } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, inFlight, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

async function start(env) {
  const waggle = await SingleProcess.start(testSandbox(), { WAGGLE_PARTITIONS: '1', ...env });
  await waggle.addAgents('bob');
  return {
    waggle,
    send: (body, fields) => waggle.as('user').bus.send({ to: ['bob'], body, ...fields }),
  };
}
const bodies = (messages) => messages.map(({ body }) => body);
/** Messages are logged during a backup. Dispatch looks for one before it takes its first message. */
const throughInboundLog = async (waggle, firstSend) =>
  withoutTrimming(await waggle.openBus(), firstSend);
const stored = async (bus, { stream }) => (await bus.manager.streams.info(stream)).state;

test('everything reads the same from checkpoints and the ledger, with the logs trimmed behind them', async () => {
  const { waggle, send } = await start();
  const keyed = await throughInboundLog(waggle, () =>
    send('keyed', { thread: 't0', idempotencyKey: 'k' }),
  );
  const stream = waggle.connect('user');
  const ids = [];
  await inFlight(500, 15_000, async (i) => {
    ids[i] = (
      await stream.send({
        to: ['bob'],
        thread: `t${i % 3}`,
        body: String(i),
        labels: i % 5000 ? [] : ['rare'],
      })
    ).id;
    if (i === 2000) await waggle.json('drain --me bob --limit 1001');
  });
  await stream.close();
  const bus = await waggle.openBus();
  for (const [service, codec] of [
    ['dispatch', DispatchCheckpoint],
    ['delivery', DeliveryCheckpoint],
  ]) {
    const checkpoints = await CheckpointStore.open(bus, service, 0, codec);
    await until(`${service} has a checkpoint`, () => checkpoints.version());
  }
  for (const log of [inboundLog(0), receiptsLog(0)])
    await until('the log is trimmed', async () => (await stored(bus, log)).first_seq > 1);
  await waggle.crashAndRestart();

  expect(await send('keyed', { thread: 't0', idempotencyKey: 'k' })).toMatchObject({
    id: keyed.id,
    duplicate: true,
  });
  const stages = await Promise.all(
    [keyed.id, ids[3], ids[7000], ids.at(-1)].map((id) => waggle.stage(id)),
  );
  expect(stages).toEqual(['handled', 'handled', 'queued', 'queued']);
  const second = Array.from({ length: 5000 }, (_, i) => String(3 * i + 1));
  expect(bodies(await waggle.thread('bob', 't1'))).toEqual(second);
  expect(bodies(await waggle.thread('bob', 't1', 300))).toEqual(second.slice(-300));
  expect(bodies(await waggle.json('list --me bob --label rare'))).toEqual(['5000', '10000']);
  const handled = bodies(await waggle.json('list --me bob --cur'));
  const waiting = bodies(await waggle.inbox('bob'));
  expect([handled.length, waiting.length, new Set([...handled, ...waiting]).size]).toEqual([
    1001, 14_000, 15_001,
  ]);
  const { drained } = await waggle.json('drain --me bob --limit 0');
  expect(bodies(drained).sort()).toEqual(waiting.sort());
});

test('a message to a thousand is stored once, and each has a receipt', async () => {
  const { waggle, send } = await start();
  const to = Array.from({ length: 1000 }, (_, i) => `member-${i}`.padEnd(64, 'x'));
  await inFlight(20, 1000, (i) => waggle.addAgents(to[i]));
  const { id } = await send('x'.repeat(524_288), { to, thread: 'all' });
  expect((await stored(await waggle.openBus(), outboundLog(0))).bytes).toBeLessThan(800_000);
  await waggle.json(`drain --me ${to[999]}`);
  const stages = (await waggle.json(`trace ${id}`)).recipients.map(({ stage }) => stage);
  expect(stages).toEqual([...Array(999).fill('queued'), 'handled']);
});

test('an unhandled message is marked expired before retention removes it', async () => {
  const { waggle, send } = await start({ WAGGLE_RETENTION: '2s' });
  const { id, conversationId } = await send('x'.repeat(100_000));
  const bus = await waggle.openBus();
  await until(
    'its text is purged',
    async () => (await stored(bus, outboundLog(0))).bytes < 100_000,
  );
  expect((await waggle.run(`read --me bob --id ${id}`)).code).toBe(3);
  await waggle.crashAndRestart({ WAGGLE_RETENTION: '1h' });

  expect((await waggle.json(`trace ${id}`)).recipients).toMatchObject([
    { stage: 'expired', reason: 'It was not handled within 2s.' },
  ]);
  expect(await waggle.run(`read --me bob --id ${id}`)).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('past retention'),
  });
  await send('fresh');
  expect(bodies(await waggle.inbox('bob'))).toEqual(['fresh']);
  expect(bodies(await waggle.thread('bob', conversationId))).toEqual(['fresh']);
});

test('a message can expire from an inbox and stay in history', async () => {
  const { waggle, send } = await start({ WAGGLE_DELIVERY_EXPIRE_AFTER: '1s' });
  const { id, conversationId } = await send('stale');
  await until('it has expired', async () => (await waggle.stage(id)) === 'expired');
  expect(await waggle.inbox('bob')).toEqual([]);
  expect(await waggle.thread('bob', conversationId)).toMatchObject([{ id }]);
});

test('a full store refuses sends, drops nothing, and can still be drained', async () => {
  const { waggle, send } = await start({ WAGGLE_MAX_STORE: '2MiB' });
  const body = 'x'.repeat(100_000);
  const accepted = [];
  await expect(
    inFlight(1, 100, async () => accepted.push((await send(body)).id)),
  ).rejects.toMatchObject({ code: 'store_full' });
  expect(await waggle.run('send --to bob --body x')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/store is full.*maxStore/),
  });
  expect(await waggle.run('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('Full'),
  });
  const { drained } = await waggle.json('drain --me bob --limit 0');
  expect(accepted.length).toBeGreaterThan(5);
  expect(drained.map(({ id }) => id)).toEqual(accepted);

  await waggle.crashAndRestart({ WAGGLE_MAX_STORE: '1GiB' });
  await send('room again');
  expect(bodies(await waggle.inbox('bob'))).toEqual(['room again']);
});

test('an undecodable record in any log is dead-lettered and blocks nothing', async () => {
  const { waggle, send } = await start();
  const bus = await waggle.openBus();
  const junk = [Buffer.from('ffffffff', 'hex'), Buffer.from('0a00120178', 'hex'), Buffer.alloc(0)];
  await send('before');
  for (const data of junk) await store(bus, inboundLog(0).subject, data);
  for (const log of [outboundLog(0), receiptsLog(0)]) await store(bus, log.subject, junk[0]);
  await send('after');
  await until('both have arrived', async () => (await waggle.inbox('bob')).length === 2);
  expect(bodies((await waggle.json('drain --me bob')).drained)).toEqual(['before', 'after']);

  const dead = await waggle.json('dlq list');
  expect(dead.map(({ id }) => id.split('_')[1]).sort()).toEqual([
    'INBOUND',
    'INBOUND',
    'INBOUND',
    'OUTBOUND',
    'RECEIPTS',
  ]);
  expect(dead[0]).toMatchObject({
    reason: expect.stringContaining('cannot be decoded'),
    message: null,
  });
  expect(await gather(waggle.as('bob').bus.listDeadLetters())).toEqual([]);
  expect(await waggle.json(`dlq purge --id ${dead[0].id}`)).toEqual({ purged: 1 });
  expect(await waggle.json('dlq purge')).toEqual({ purged: 4 });
});

test('a conversation whose state is damaged is refused by name, and holds up no other', async () => {
  const { waggle, send } = await start();
  const id = namedConversationId('user', 'damaged');
  await store(
    await waggle.openBus(),
    `$KV.waggle_conversations.${id}`,
    Buffer.from('ffffffff', 'hex'),
  );
  await expect(send('lost?', { thread: 'damaged' })).rejects.toThrow(`${id} is damaged`);
  await send('fine');
  expect(bodies(await waggle.inbox('bob'))).toEqual(['fine']);
  expect(await waggle.json('dlq list')).toMatchObject([{ reason: expect.stringContaining(id) }]);
});

/** What a power failure can do under lazy fsync: one log keeps its newest records, and another does not. */
test.each([
  ['inbound', inboundLog(0), ['3', '4']],
  ['outbound', outboundLog(0), ['2', '3', '4']],
  ['receipts', receiptsLog(0), ['2', '3', '4']],
])(
  'if the %s log loses its end, nothing stalls and no later send is skipped',
  async (_, { stream }, expected) => {
    const { waggle, send } = await start();
    const folder = waggle.home.path('data', 'jetstream', 'waggle', 'streams', stream);
    const earlier = waggle.sandbox.path('earlier');
    await send('1');
    await waggle.json('drain --me bob');
    await waggle.server.stop();
    cpSync(folder, earlier, { recursive: true });
    await waggle.up();
    await throughInboundLog(waggle, () => send('2'));
    await waggle.json('drain --me bob');
    await waggle.server.stop();
    rmSync(folder, { recursive: true });
    cpSync(earlier, folder, { recursive: true });

    await waggle.up();
    await send('3');
    await send('4');
    expect(bodies((await waggle.json('drain --me bob')).drained)).toEqual(expected);
    await waggle.crashAndRestart();
    expect(await waggle.inbox('bob')).toEqual([]);
    expect(bodies(await waggle.thread('bob', 'p2p/bob__user'))).toEqual(['1', '2', '3', '4']);
  },
);
