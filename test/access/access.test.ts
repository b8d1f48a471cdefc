import { TurnAction } from '@waggle/protocol';
import { beforeAll, expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { gather, until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  await waggle.addAgents('alice', 'bob', 'eve');
});

const NOT_FOUND = { code: 'not_found' };

test("an agent cannot read, acknowledge, answer or trace another's messages", async () => {
  const { id, conversationId } = await waggle.as('alice').bus.send({ to: ['bob'], body: 'secret' });
  const [turn] = (await waggle.as('bob').bus.takeTurns()).turns;
  const { bus } = waggle.as('eve');

  await expect(bus.getMessage({ id })).rejects.toMatchObject(NOT_FOUND);
  await expect(bus.markHandled({ id })).rejects.toMatchObject(NOT_FOUND);
  await expect(bus.trace({ id })).rejects.toMatchObject(NOT_FOUND);
  await expect(waggle.thread('eve', conversationId)).rejects.toMatchObject(NOT_FOUND);
  await expect(waggle.thread('eve', 'p2p/alice__bob')).rejects.toMatchObject(NOT_FOUND);
  const relabelled = turn.id.replace('bob', 'eve');
  for (const place of [
    { replyTo: id },
    { conversationId },
    { turnId: turn.id },
    { turnId: relabelled },
  ]) {
    await expect(bus.send({ ...place, body: 'x' })).rejects.toMatchObject(NOT_FOUND);
  }
  const updates = [turn.id, relabelled].map((turnId) => ({
    turnId,
    action: TurnAction.ACK,
    reason: '',
  }));
  expect((await bus.updateTurns({ updates })).results[0].failure).toMatchObject(NOT_FOUND);
  expect(await waggle.inbox('eve')).toEqual([]);
  expect(await waggle.stage(id)).toBe('in_progress');
  expect(await waggle.thread('bob', conversationId)).toMatchObject([{ id }]);

  await waggle
    .as('bob')
    .bus.updateTurns({ updates: [{ turnId: turn.id, action: TurnAction.TERMINATE, reason: '' }] });
  expect(await gather(bus.listDeadLetters())).toEqual([]);
  await expect(bus.retryDeadLetters({ id })).rejects.toMatchObject(NOT_FOUND);
  expect(await bus.purgeDeadLetters({ all: true })).toEqual({ count: 0 });
  expect(await waggle.json('dlq list')).toMatchObject([{ id, recipient: 'bob' }]);
});

test("guessing a thread's name gains nothing, and only a member adds one", async () => {
  const send = (from, to, body) =>
    waggle.as(from).bus.send({ to: [to], thread: 'plans', body, allowSelf: true });
  await send('alice', 'bob', 'secret');
  await expect(send('eve', 'bob', 'let me in')).rejects.toThrow(/eve is not a member/);
  await expect(send('eve', 'eve', 'let me in')).rejects.toMatchObject({ code: 'forbidden' });
  await expect(waggle.thread('eve', 'plans')).rejects.toMatchObject(NOT_FOUND);

  await send('bob', 'eve', 'welcome');
  await send('eve', 'alice', 'thanks');
  expect((await waggle.thread('eve', 'plans')).map(({ body }) => body)).toEqual([
    'secret',
    'welcome',
    'thanks',
  ]);
});

test('a direct conversation takes no third member', async () => {
  const { conversationId } = await waggle.as('alice').bus.send({ to: ['bob'], body: 'hi' });
  const widen = waggle.as('alice').bus.send({ conversationId, to: ['eve'], body: 'look' });
  await expect(widen).rejects.toThrow(/direct conversation has two members/);
});

test('two pairs whose thread has one name stay apart', async () => {
  await waggle.addAgents('a', 'b__c', 'a__b', 'c');
  await waggle.json('send --me a --to b__c --body first');
  await waggle.json('send --me a__b --to c --body second');
  expect(await waggle.thread('a', 'p2p/a__b__c')).toMatchObject([{ body: 'first' }]);
  expect(await waggle.thread('c', 'p2p/a__b__c')).toMatchObject([{ body: 'second' }]);
  await expect(waggle.thread('user', 'p2p/a__b__c')).rejects.toThrow(/several conversations/);
});

test('the sender is the key, whatever --me says, and only an owner manages agents', async () => {
  const asEve = { env: { WAGGLE_KEY: waggle.home.readKey('eve') } };
  expect(await waggle.run('drain --me bob', asEve)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('key of eve'),
  });
  for (const command of ['agent add mole', 'agent remove bob']) {
    expect(await waggle.run(command, asEve)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Only an owner'),
    });
  }
  const remote = {
    env: { ...asEve.env, WAGGLE_URL: waggle.url, WAGGLE_HOME: sandbox.path('elsewhere') },
  };
  const { id } = await waggle.json('send --to user --body hi', remote);
  expect(await waggle.inbox('user')).toMatchObject([{ id, sender: 'eve' }]);
});

test('a removed agent is cut off, its messages expire, and its successor inherits nothing', async () => {
  const { key } = await waggle.json('agent add Temp');
  const { id } = await waggle.json('send --me alice --to temp --body old');
  const fatal = [];
  await waggle.connect('temp', { onFatal: (error) => fatal.push(error.code) }).ready;
  expect(await waggle.json('agent list')).toContainEqual(
    expect.objectContaining({ handle: 'temp', owner: 'user' }),
  );

  await waggle.json('agent remove temp');
  await until('its stream is closed', () => fatal.includes('unauthenticated'));
  await until('its message has expired', async () => (await waggle.stage(id)) === 'expired');
  expect((await waggle.run('send --me alice --to temp --body x')).code).toBe(3);
  expect(await waggle.thread('alice', 'p2p/alice__temp')).toMatchObject([{ id }]);

  await waggle.json('agent add temp');
  expect((await waggle.run('list', { env: { WAGGLE_KEY: key } })).code).toBe(1);
  await expect(waggle.as('temp').bus.getMessage({ id })).rejects.toMatchObject(NOT_FOUND);
  await waggle.json('send --me alice --to temp --body new');
  expect(await waggle.thread('temp', 'p2p/alice__temp')).toMatchObject([
    { body: 'new', to: ['temp'] },
  ]);
});
