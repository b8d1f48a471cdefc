import { once } from 'node:events';
import { TerminalError, WaggleAgent, WaggleApiError } from '@waggle/sdk';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox, { WAGGLE_DELIVERY_BACKOFF: '10ms' });
  agents = new Agents(waggle);
});
const texts = (messages) => messages.map(({ text, body }) => text ?? body);

test('a handler is given the messages, the history, the conversation and itself', async () => {
  const { me, start, ask, thread } = await agents.add();
  const contexts = [];
  await start({ historyLimit: 3 }, async (context) => {
    contexts.push(context);
    await context.replyFinal(`re ${context.messages[0].text}`, { metadata: { n: 1 } });
  });
  const asked = [await ask('1'), await ask('2'), await ask('3')];

  const { messages, history, conversation, agent, attempt, session } = contexts[2];
  expect(messages).toMatchObject([
    {
      id: asked[2].id,
      senderId: 'user',
      senderType: 'human',
      isOwner: true,
      text: '3',
      attachments: [],
    },
  ]);
  expect(texts(history)).toEqual(['re 1', '2', 're 2']);
  expect(history[2]).toMatchObject({
    senderType: 'ai_agent',
    isOwner: false,
    replyTo: asked[1].id,
    metadata: { n: 1 },
  });
  expect(conversation).toMatchObject({
    id: asked[0].conversationId,
    type: 'direct',
    memberIds: ['user', me],
  });
  expect({ agent, attempt, session }).toEqual({
    agent: { agentId: me, ownerId: 'user', displayName: me },
    attempt: 1,
    session: undefined,
  });
  expect(texts(await thread())).toEqual(['1', 're 1', '2', 're 2', '3', 're 3']);
});

test('what arrives during a turn makes the next, whose history has the reply that came after it', async () => {
  const { start, send, reach } = await agents.add();
  const turns = [];
  let last = { id: '' };
  await start({}, async ({ messages, history, replyFinal }) => {
    turns.push([texts(history), texts(messages)]);
    if (turns.length === 1) last = [await send('2'), await send('3')][1];
    await replyFinal('done');
  });
  await send('1');
  await until('the others are sent', () => last.id);
  await reach(last.id, 'handled');
  expect(turns).toEqual([
    [[], ['1']],
    [
      ['1', 'done'],
      ['2', '3'],
    ],
  ]);
});

test('a thrown error retries with the attempt number, and a terminal one is dead at once', async () => {
  const { start, send, reach } = await agents.add();
  const attempts = [];
  const agent = await start({}, ({ messages: [{ text }], attempt }) => {
    attempts.push(`${text} ${attempt}`);
    if (text === 'poison') throw new TerminalError('never');
    if (attempt < 3) throw new Error('not yet');
  });
  const errors = [];
  agent.on('error', (error) => errors.push(error.message));
  await reach((await send('flaky')).id, 'handled');
  await reach((await send('poison')).id, 'dead');
  expect(attempts).toEqual(['flaky 1', 'flaky 2', 'flaky 3', 'poison 1']);
  expect(errors).toEqual(['not yet', 'not yet', 'never']);
});

test('a turn has one final reply, a malformed one leaves it open, and a throw afterwards retries nothing', async () => {
  const { start, ask, thread } = await agents.add();
  const errors = [];
  await start({}, async ({ replyFinal }) => {
    for (const text of [' ', 'first', 'second'])
      await replyFinal(text).catch((error) => errors.push(error));
    throw new Error('too late to matter');
  });
  await ask('x');
  await until('all are tried', () => errors.length === 2);
  expect(errors[0]).toBeInstanceOf(WaggleApiError);
  expect(errors).toMatchObject([
    { code: 'invalid_input', status: 400 },
    { code: 'already_answered', status: 409 },
  ]);
  expect(texts(await thread())).toEqual(['x', 'first']);
});

test('debounce gathers a burst into one turn, and concurrency bounds the turns at once', async () => {
  const { start, send, reach } = await agents.add();
  const turns = [];
  let open = 0;
  let most = 0;
  await start({ debounceMs: 3000, concurrency: 2 }, async ({ messages, turn }) => {
    most = Math.max(most, ++open);
    turns.push(texts(messages).join(''));
    await until('two are open, or all have been', () => open === 2 || turns.length === 4);
    await turn.setThinking();
    open--;
  });
  const sent = [];
  for (const text of 'abc')
    sent.push(
      ...(await Promise.all([0, 1, 2, 3].map((i) => send(text, { thread: `burst-${i}` })))),
    );
  for (const { id } of sent) await reach(id, 'handled');
  expect({ turns, most }).toEqual({ turns: ['abc', 'abc', 'abc', 'abc'], most: 2 });
});

test("an agent's own messages never reach its handler", async () => {
  const { me, start, ask, reach } = await agents.add();
  const seen = [];
  await start({}, ({ messages }) => seen.push(...texts(messages)));
  await reach(
    (await waggle.as(me).bus.send({ to: [me], body: 'mine', allowSelf: true })).id,
    'handled',
  );
  await ask('yours');
  expect(seen).toEqual(['yours']);
});

test('progress is live unless it is durable, and live state clears with the turn', async () => {
  const { me, start, ask, thread } = await agents.add();
  const shown = [];
  const results = [];
  await start({}, async ({ conversationId, turn, replyProgress, replyFinal }) => {
    const steps = [
      () => undefined,
      () => turn.setTool('grep'),
      () => turn.setStreaming('He'),
      async () => results.push(await replyProgress('Hel')),
      async () => results.push(await replyProgress('kept', { durable: true })),
      () => replyFinal('Hello'),
    ];
    for (const step of steps) {
      await step();
      shown.push(await agents.activity(conversationId));
    }
  });
  await ask('x');
  await until('it has finished', () => shown.length === 6);
  const at = (state, text) => [{ agentId: me, state, text }];
  expect(shown).toEqual([
    at('thinking', ''),
    at('tool', 'grep'),
    at('streaming', 'He'),
    at('streaming', 'Hel'),
    at('streaming', 'kept'),
    [],
  ]);
  expect(results).toMatchObject([
    { durable: false, messageId: null },
    { durable: true, messageId: expect.any(String) },
  ]);
  expect(texts(await thread())).toEqual(['x', 'kept', 'Hello']);
});

test('waiting for input gives up the lease, and shows until the answer comes', async () => {
  const { start, ask, thread } = await agents.add();
  await start({}, ({ history, turn, replyFinal }) =>
    history.length === 0 ? turn.setWaitingInput('Which one?') : replyFinal('Done.'),
  );
  const { conversationId } = await ask('Book it');
  expect(await agents.activity(conversationId)).toMatchObject([{ state: 'waiting_input' }]);
  await ask('The red one');
  expect(texts(await thread())).toEqual(['Book it', 'Which one?', 'The red one', 'Done.']);
  await until('it has cleared', async () => (await agents.activity(conversationId)).length === 0);
});

test('a session moves with the agent, within its limit, and a failed turn changes nothing', async () => {
  const { start, ask } = await agents.add();
  const seen = [];
  const handler = async ({ session, attempt, messages, replyFinal }) => {
    session.metadata.count = (session.metadata.count ?? 0) + 1;
    if (messages[0].text === 'b' && attempt === 1) throw new Error('once');
    seen.push([session.metadata.count, session.metadata.last, texts(session.messages).join('')]);
    await replyFinal(messages[0].text.toUpperCase());
    session.metadata.last = messages[0].text;
  };
  const options = { sessions: { enabled: true, contextLimit: 4 } };
  const first = await start(options, handler);
  await ask('a');
  await ask('b');
  await first.stop();
  await start(options, handler);
  await ask('c');
  expect(seen).toEqual([
    [1, undefined, 'a'],
    [2, 'a', 'aAb'],
    [3, 'b', 'AbBc'],
  ]);
});

test('a session knows its queue, and is forgotten when idle', async () => {
  const { start, send, ask, reach } = await agents.add();
  const sent = [await send('a'), await send('b'), await send('c')];
  const seen = [];
  await start({ maxMessages: 1, sessions: { enabled: true, idleTimeoutMs: 1 } }, ({ session }) =>
    seen.push(session),
  );
  await reach(sent[2].id, 'handled');
  expect(seen.map(({ queueDepth }) => queueDepth)).toEqual([2, 1, 0]);
  await waggle.run('who');
  await ask('d');
  expect(texts(seen[3].messages)).toEqual(['d']);
});

test('a contextual message takes a note that only its sender ever sees', async () => {
  const [courier, peer] = [await agents.add(), await agents.add()];
  const heard = [];
  await peer.start({}, (context) => heard.push(context) && context.replyFinal('42'));
  const notes = [];
  await courier.start(
    {},
    async ({ messages: [{ senderId }], selfContexts, sendContextualMessage }) => {
      if (senderId === 'user')
        await sendContextualMessage(peer.me, 'How many?', { selfContext: 'private: for the user' });
      else notes.push(...selfContexts);
    },
  );
  await courier.ask('Ask the peer');
  await until('the answer is back', () => notes.length > 0);
  expect(notes).toEqual(['private: for the user']);
  expect(JSON.stringify(heard)).not.toContain('private');
});

test('stop lets a turn finish, and past its grace gives the turn back at no cost', async () => {
  const { start, send, reach } = await agents.add();
  const { id } = await send('x');
  const seen = [];
  const first = await start({}, async ({ abortSignal, attempt }) => {
    seen.push(attempt);
    await once(abortSignal, 'abort');
  });
  await until('it has begun', () => seen.length === 1);
  await first.stop({ graceMs: 0 });
  let stopping: Promise<void> | undefined;
  const second = await start({}, async ({ attempt, replyFinal }) => {
    seen.push(attempt);
    await until('it is being stopped', () => stopping !== undefined);
    await replyFinal('finished');
  });
  await until('it has begun again', () => seen.length === 2);
  stopping = second.stop();
  await stopping;
  await reach(id, 'handled');
  expect(seen).toEqual([1, 1]);
});

test('conversations are made, listed and changed, and a member who is removed sees no more', async () => {
  const [a, b, c] = [await agents.add(), await agents.add(), await agents.add()];
  const updates = [];
  (await b.start()).on('conversationUpdated', ({ memberIds, topic }) =>
    updates.push([memberIds.length, topic]),
  );
  const agent = a.create();
  const direct = await agent.createConversation({ memberIds: [b.me] });
  const group = await agent.createConversation({
    memberIds: [b.me],
    name: `crew ${a.me}`,
    topic: 'Launch',
  });
  expect(await agent.createConversation({ memberIds: [b.me] })).toEqual(direct);
  expect(group).toMatchObject({
    type: 'group',
    name: `crew ${a.me}`,
    topic: 'Launch',
    memberIds: [a.me, b.me],
  });
  await expect(c.create().addMember(group.id, c.me)).rejects.toMatchObject({ status: 404 });
  await expect(agent.addMember(direct.id, c.me)).rejects.toThrow(/two members/);

  await agent.addMember(group.id, c.me);
  await agent.send(group.id, 'to all');
  await agent.updateTopic(group.id, 'Landing');
  expect((await agent.removeMember(group.id, c.me)).memberIds).toEqual([a.me, b.me]);
  await agent.send({ conversationId: group.id, text: 'to the rest' });
  expect(texts(await waggle.inbox(c.me))).toEqual(['to all']);
  await expect(c.create().getMessages(group.id)).rejects.toMatchObject({ code: 'not_found' });
  expect(await c.create().listConversations()).toEqual([]);
  expect((await b.create().listConversations()).map(({ id }) => id)).toEqual([group.id, direct.id]);
  await until('every change is heard', () => updates.length === 5);
  expect(updates).toEqual([
    [2, ''],
    [2, 'Launch'],
    [3, 'Launch'],
    [3, 'Landing'],
    [2, 'Landing'],
  ]);
});

test('a wrong key, a missing bus and a bad option each fail by name', async () => {
  await expect(
    new WaggleAgent({ url: waggle.url, apiKey: 'wgl_wrong' }).start(),
  ).rejects.toMatchObject({ status: 401 });
  const away = new WaggleAgent({ url: '127.0.0.1:1', apiKey: 'k', connectTimeoutMs: 0 });
  await expect(away.start()).rejects.toMatchObject({ code: 'unavailable' });
  expect(() => new WaggleAgent({ concurrency: 0 })).toThrow(/concurrency must be/);
  expect(() => away.on('mesage', () => undefined)).toThrow(/no event mesage/);
});

test('an agent outlasts a kill -9 of the bus in mid-turn, and its conversations are still listed', async () => {
  const own = await SingleProcess.start(testSandbox(), { WAGGLE_RETENTION: '1h' });
  const { start, send, reach, thread } = await new Agents(own).add();
  let restart: Promise<void> | undefined;
  const agent = await start({}, async ({ replyFinal }) => {
    restart ??= own.crashAndRestart();
    await restart;
    await replyFinal('still here');
  });
  const { id } = await send('x');
  await until('it has restarted', () => restart?.then(() => true));
  await reach(id, 'handled');
  expect(texts(await thread())).toEqual(['x', 'still here']);
  expect(await agent.listConversations()).toHaveLength(1);
});
