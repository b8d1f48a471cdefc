import { BUCKETS, bucketStream, leaderInfo, ledgerStream, listSubjects, store } from '@waggle/bus';
import { Directory } from '@waggle/directory';
import { namedConversationId } from '@waggle/model';
import { Conversation, encode, TurnAction } from '@waggle/protocol';
import { expect, test } from 'vitest';
import { sweep } from '../../services/gateway/src/cluster/sweep.ts';
import { Agents } from '../harness/agents.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, inFlight, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';

/** Whatever has to happen before a message expires is done under the long one, so that a slow machine is in time. */
const LONG = { WAGGLE_RETENTION: '1h' };
const SHORT = { WAGGLE_RETENTION: '2s' };

async function start(env) {
  const waggle = await SingleProcess.start(testSandbox(), {
    WAGGLE_PARTITIONS: '2',
    ...SHORT,
    ...env,
  });
  await waggle.addAgents('bob');
  const bus = await waggle.openBus();
  const threadsOf = async (handle) =>
    (await gather(waggle.as(handle).conversations.listConversations()))
      .flatMap(({ conversations }) => conversations.map(({ thread }) => thread))
      .sort();
  return {
    waggle,
    bus,
    threadsOf,
    send: (thread, fields) =>
      waggle.as('user').bus.send({ to: ['bob'], thread, body: 'hi', ...fields }),
    keysIn: async (bucket) =>
      (await listSubjects(bus, bucketStream(bucket).stream, '>')).map((subject) =>
        subject.slice(bucket.length + 5),
      ),
    expired: (thread) =>
      until(`${thread} has expired`, async () => !(await threadsOf('user')).includes(thread)),
  };
}

test('one-message threads leave nothing behind, and one that was created explicitly stays', async () => {
  const { waggle, bus, send, threadsOf, keysIn } = await start(LONG);
  const create = (thread) =>
    waggle.as('user').conversations.createConversation({ thread, members: ['bob'], topic: thread });
  const { conversation: desk } = await create('desk');
  await send('adopted');
  await waggle.as('user').conversations.createConversation({ thread: 'adopted', members: ['bob'] });
  const { conversation: abandoned } = await create('abandoned');
  await waggle
    .as('user')
    .conversations.updateConversation({ id: abandoned.id, remove: ['user', 'bob'] });
  await inFlight(20, 300, async (i) => {
    const { conversationId } = await send(`job/${i}`);
    if (i < 5)
      await waggle.as('bob').runtime.confirmSettings({ conversationId, values: new Map() });
  });

  await waggle.crashAndRestart(SHORT);
  await until(
    'only the two are stored',
    async () =>
      (await threadsOf('bob')).length === 2 &&
      (await keysIn(BUCKETS.conversations)).length === 2 * 3,
  );
  for (const partition of [0, 1])
    await until(
      'the ledger is empty',
      async () => (await leaderInfo(bus, ledgerStream(partition).stream)).state.messages === 0,
    );
  expect(await keysIn(BUCKETS.runtimes)).toEqual([]);
  await waggle.crashAndRestart(SHORT);
  expect(await threadsOf('bob')).toEqual(['adopted', 'desk']);
  expect(await waggle.as('bob').conversations.getConversation(desk)).toEqual({
    conversation: desk,
  });
});

test.each([
  ['while its record is still stored', false],
  ['after its record has been deleted', true],
])('a name used again %s inherits no member, repeat or turn', async (_, deleted) => {
  const { waggle, send, expired, threadsOf, keysIn } = await start(LONG);
  await waggle.addAgents('ann');
  const first = await send('case', { to: ['bob', 'ann'], idempotencyKey: 'once' });
  const [turn] = (await waggle.as('bob').bus.takeTurns()).turns;
  await waggle
    .as('bob')
    .bus.updateTurns({ updates: [{ turnId: turn.id, action: TurnAction.RELEASE }] });
  await waggle.crashAndRestart(SHORT);
  await expired('case');
  if (deleted)
    await until('it is deleted', async () => (await keysIn(BUCKETS.conversations)).length === 0);
  await waggle.crashAndRestart(LONG);

  expect(await send('case', { to: ['bob', 'ann'], idempotencyKey: 'once' })).toMatchObject({
    id: first.id,
    duplicate: true,
  });
  await send('case', { body: 'anew' });
  // The replay, too, must not bring the old members back.
  await waggle.crashAndRestart(LONG);
  await expect(waggle.as('bob').bus.send({ turnId: turn.id, body: 'late' })).rejects.toMatchObject({
    code: 'already_answered',
  });
  expect([await threadsOf('ann'), await threadsOf('bob')]).toEqual([[], ['case']]);
  expect(await waggle.thread('bob', 'case')).toMatchObject([{ body: 'anew' }]);
  const [next] = (await waggle.as('bob').bus.takeTurns()).turns;
  expect(next.messages).toMatchObject([{ body: 'anew' }]);
  await waggle.as('bob').bus.send({ turnId: next.id, body: 'in time' });
});

test('a turn in progress and an open saga keep their conversations past retention', async () => {
  const { waggle, send, expired, threadsOf } = await start({
    ...LONG,
    WAGGLE_DELIVERY_LEASE: '10m',
  });
  await send('slow');
  const [turn] = (await waggle.as('bob').bus.takeTurns()).turns;
  await waggle.addAgents('bank');
  const { id } = await waggle.json('saga start -', {
    input: 'steps: [{agent: bank, action: charge, reverse: refund}]',
  });
  await until(
    'the step is drained',
    async () => (await waggle.json('drain --me bank')).drained.length > 0,
  );
  await waggle.crashAndRestart(SHORT);
  for (const thread of ['idle', 'later']) {
    await send(thread);
    await expired(thread);
  }
  expect(await threadsOf('bob')).toEqual(['slow']);
  await waggle.as('bob').bus.send({ turnId: turn.id, body: 'done at last' });
  await expired('slow');

  expect(await threadsOf('bank')).toEqual([`saga/${id}`]);
  await waggle.crashAndRestart(LONG);
  await waggle.json(`saga cancel ${id}`);
  // The undo is sent only because the conversation still knows that the step arrived.
  const [undo] = await waggle.inboxOf('bank', 1);
  expect(undo.contextJson).toContain('refund');
  await waggle.as('bank').bus.send({ replyTo: undo.id, body: 'refunded' });
  await waggle.crashAndRestart(SHORT);
  await until('the saga has expired too', async () => (await threadsOf('bank')).length === 0);
});

test('a conversation from a release that did not record how it was opened is kept, unless the ledger shows that a message did', async () => {
  const { waggle, bus, send, threadsOf, expired } = await start({ WAGGLE_RETENTION: '16s' });
  const { stream } = bucketStream(BUCKETS.conversations);
  await waggle.as('user').conversations.createConversation({ thread: 'group', members: ['bob'] });
  await send('job');
  const records = await Promise.all(
    ['group', 'job'].map((thread) => {
      const query = {
        last_by_subj: `$KV.${BUCKETS.conversations}.${namedConversationId('user', thread)}`,
      };
      return until('it is saved', () => bus.manager.streams.getMessage(stream, query));
    }),
  );
  for (const { subject, data } of records)
    await store(bus, subject, encode(Conversation, { ...Conversation.decode(data), lifespan: 0 }));
  await waggle.crashAndRestart();
  await send('later');
  await expired('job');
  await expired('later');
  expect(await threadsOf('bob')).toEqual(['group']);
});

test('the records of removed agents, removed schemas and cleared contacts are deleted', async () => {
  const { waggle, bus, keysIn } = await start(LONG);
  await waggle.addAgents('gone');
  await waggle.addOwner('olga');
  for (const handle of ['bob', 'gone']) {
    await waggle
      .as(handle)
      .runtime.publishRuntime({ runtime: { name: handle, descriptorJson: '{}' } });
    await waggle.json(`contact block olga --me ${handle}`);
  }
  await waggle.json('contact block olga');
  await waggle.json('contact unblock olga');
  for (const name of ['kept', 'dropped'])
    await waggle.as('user').rounds.putSchema({ name, features: ['a'] });
  await waggle.as('user').rounds.removeSchema({ name: 'dropped' });
  await waggle.json('agent remove gone');

  const directory = await Directory.open(bus);
  waggle.sandbox.onClose(() => directory.close());
  const holders = async () =>
    (await keysIn(BUCKETS.directory)).flatMap((key) => key.split('.')[1] ?? []).sort();
  await sweep({ bus, directory }, Date.now());
  expect(await holders()).toEqual(['bob', 'user']);
  await sweep({ bus, directory }, Date.now() + 25 * 3_600_000);
  expect(await holders()).toEqual(['bob']);
  expect(await keysIn(BUCKETS.runtimes)).toEqual(['bob.runtime']);
  expect((await keysIn(BUCKETS.schemas)).sort()).toEqual(['user', 'user.kept']);
  await waggle.crashAndRestart();
  expect(await waggle.json('contact list --me bob')).toMatchObject([{ id: 'olga', blocked: true }]);
});

test('conversations come a page at a time, the latest first, whether saved or not', async () => {
  const { waggle, send, keysIn, threadsOf } = await start(LONG);
  const stream = waggle.connect('user');
  await inFlight(20, 230, (i) => send(`t${i}`));
  // Enough work for a checkpoint, which saves them.
  await inFlight(200, 80, () =>
    stream.send({ to: ['bob'], thread: 't0', body: 'x'.repeat(300_000) }),
  );
  await until('some are saved', async () => (await keysIn(BUCKETS.conversations)).length > 200);
  await send('t7');
  const agents = new Agents(waggle);
  const all = (await agents.rest('bob', 'GET /conversations')).body;
  expect([all.conversations.length, all.nextCursor, (await threadsOf('bob')).length]).toEqual([
    230,
    undefined,
    230,
  ]);

  const agent = (await agents.add()).create({ apiKey: waggle.home.readKey('bob') });
  const pages = [(await agents.rest('bob', 'GET /conversations?limit=100')).body];
  while (pages.at(-1).nextCursor)
    pages.push(await agent.pageOfConversations({ limit: 100, cursor: pages.at(-1).nextCursor }));
  const paged = pages.flatMap(({ conversations }) => conversations);
  expect(pages.map(({ conversations }) => conversations.length)).toEqual([100, 100, 30]);
  expect(paged.slice(0, 2).map(({ name }) => name)).toEqual(['t7', 't0']);
  expect(paged.map(({ updatedAt }) => updatedAt)).toEqual(
    all.conversations.map(({ updatedAt }) => updatedAt),
  );
  expect(new Set(paged.map(({ id }) => id)).size).toBe(230);
  expect((await agents.rest('bob', 'GET /conversations?cursor=nonsense')).body).toMatchObject({
    code: 'invalid_input',
  });
});
