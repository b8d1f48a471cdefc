import { WaggleAgent } from '@waggle/sdk';
import { expect, test } from 'vitest';
import { Cluster } from '../harness/cluster.ts';
import { NatsServer } from '../harness/nats-server.ts';
import { gather, until } from '../harness/until.ts';
import { testSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

// Its history is kept until 2036. What has a shorter life is checked only in ways that outlast it.
test('a backup in format 1 opens whole', async () => {
  const sandbox = testSandbox();
  const long = { expireAfter: '3650d' };
  writeConfig(sandbox, {
    retention: '3650d',
    holds: long,
    delivery: long,
    channels: { rooms: { type: 'adapter', agent: 'bob', strangers: 'allow' } },
  });
  const waggle = new Cluster(sandbox, [await NatsServer.start(sandbox)]);
  await waggle.json(['restore', `${import.meta.dirname}/released/format-1.backup`]);
  await waggle.launch();
  const run = (command) => waggle.json(command);
  const bodies = (messages) => messages.map(({ body }) => body.trim());

  expect((await run('agent list')).map(({ handle }) => handle)).toEqual(['ann', 'bob', 'cal']);
  expect(await run('contact list --me cal')).toMatchObject([{ id: 'olga', blocked: true }]);
  await until('the logs are read', async () =>
    bodies(await waggle.inbox('bob')).includes('by adapter'),
  );
  expect(bodies(await waggle.inbox('bob'))).toEqual(
    expect.arrayContaining(['queued', 'by mail', 'accepted']),
  );
  expect(bodies(await run('list --cur'))).toContain('late');
  const thread = await run('thread --me bob --id plans');
  expect(bodies(thread)).toEqual(['handled', 'dead', 'queued', 'accepted']);
  expect(await Promise.all(thread.map(({ id }) => waggle.stage(id)))).toEqual([
    'handled',
    'dead',
    'queued',
    'queued',
  ]);
  const file = await gather(waggle.as('bob').media.download({ id: thread[0].attachments[0].id }));
  expect(Buffer.concat(file.map(({ data }) => data)).toString()).toBe('three small words');
  expect(await run('dlq list')).toMatchObject([
    { reason: 'It would not parse.' },
    { recipient: null },
  ]);
  expect(await run('held list')).toMatchObject([{ from: 'scout', ground: 'risk' }]);

  const desk = await waggle
    .as('cal')
    .conversations.createConversation({ thread: 'desk', members: ['user'] });
  expect(desk.conversation.topic).toBe('A topic');
  expect(
    (
      await waggle
        .as('user')
        .runtime.getRuntime({ agent: 'cal', conversationId: desk.conversation.id })
    ).settings.values,
  ).toEqual(new Map([['model', 'large']]));
  expect(await run('schema show ship')).toMatchObject({ weights: { safe: 2 } });
  const [open, decided] = await run('round list');
  expect(decided.decision).toBe('EXECUTE');
  expect(await run(`round show ${open.id}`)).toMatchObject({
    voted: 1,
    notes: [{ text: 'why not' }],
  });
  const [stuck, completed] = await run('saga list');
  expect(stuck.state).toBe('stuck');
  expect(await run(`saga show ${completed.id}`)).toMatchObject({ steps: [{ run: { result: 7 } }] });
  expect(await run('task list')).toMatchObject([
    { title: 'waiting' },
    { state: 'completed', detail: 'echoed' },
  ]);
  for (const { status } of await run('request list'))
    expect(['pending', 'expired']).toContain(status);

  // What format 2 added works on it too.
  const agent = new WaggleAgent({
    url: waggle.url,
    apiKey: waggle.home.readKey('ann'),
    parkAfterMs: 0,
    sessions: { enabled: true },
  });
  sandbox.onClose(() => agent.stop({ graceMs: 0 }));
  await agent
    .on('message', (context) => context.sleep('nap', 1).then(() => context.replyFinal('awake')))
    .start();
  expect(await run('ask --to ann --body wake')).toMatchObject({ body: 'awake' });
  expect(waggle.complaints()).toEqual([]);
});
