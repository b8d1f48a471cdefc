import { connectAdapter, TerminalError } from '@waggle/adapter';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { DOVECOT, IMAP_PASSWORD, ImapServer, mail } from '../harness/imap-server.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { SmtpServer } from '../harness/smtp-server.ts';
import { gather, until } from '../harness/until.ts';
import { need, suiteSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const TOKEN = 'a-token-of-some-length';
const sandbox = suiteSandbox();
let waggle: SingleProcess;
let [imap, smtp, bot, adapter] = [];
/** What the adapter has been asked to send, the texts that started turns, and each approval's outcome. */
const [sent, heard, outcomes] = [[], [], new Map()];

beforeAll(async () => {
  const channels = { web: { type: 'http', agent: 'agent1', token: TOKEN } };
  if (DOVECOT) {
    [imap, smtp] = await Promise.all([ImapServer.start(sandbox), SmtpServer.start(sandbox)]);
    const server = { host: '127.0.0.1', tls: 'none' };
    channels.mail = {
      type: 'email',
      agent: 'agent1',
      address: 'bot@example.com',
      authServers: ['mx.example.com'],
      imap: { ...server, port: imap.port, user: 'bot', password: IMAP_PASSWORD },
      smtp: { ...server, port: smtp.port },
    };
  }
  writeConfig(sandbox, { channels });
  waggle = await SingleProcess.start(sandbox, {
    WAGGLE_DELIVERY_BACKOFF: '20ms',
    WAGGLE_DELIVERY_MAX_BACKOFF: '100ms',
    WAGGLE_RATES_SENDER: '1000',
  });
  bot = await new Agents(waggle).add();
  const { key } = await waggle.json(
    'adapter add chat --agent agent1 --trust medium --strangers allow',
  );
  const contacts = ['chat:ann', 'chat:bob', 'web:caller', 'email:ann@example.org'];
  await Promise.all(contacts.map((peer) => waggle.json(`contact add ${peer} --me user`)));
  adapter = await connectAdapter({
    url: waggle.natsUrl,
    name: 'chat',
    key,
    send(message) {
      if (message.text.startsWith('unsendable')) throw new TerminalError('No such room.');
      sent.push(message);
    },
  });
  sandbox.onClose(() => adapter.close());
  // A message of "ask NAME,NAME [WHO [TIMEOUT]]" asks for those approvals at once.
  await bot.start({ parkAfterMs: 0, maxMessages: 1 }, async ({ messages: [message], approve }) => {
    const [verb, names, who = message.senderId, timeout] = message.text.split(' ');
    if (verb !== 'ask') return void heard.push(message.text);
    await Promise.all(
      names.split(',').map(async (name) => {
        const asked = approve(name, who, `${name}?`, { timeout });
        outcomes.set(name, await asked.catch((error) => error));
      }),
    );
  });
});

const say = (conversationId, text, more = {}) =>
  adapter.message({ conversationId, text, sender: { id: 'ann' }, ...more });
const requestFor = (name) =>
  until(`${name} is sent`, () => sent.find(({ text }) => text.startsWith(`${name}?`)));
const outcomeOf = (name) => until(`${name} has ended`, () => outcomes.get(name));
const remindersIn = (room) =>
  sent.filter(({ conversationId, from }) => conversationId === room && from === 'waggle');

test("only the exact word, from the verified contact, decides in the turn's own conversation", async () => {
  await say('room', 'ask pay');
  const request = await requestFor('pay');
  expect(request.text).toContain('exactly "approve" or "reject"');
  await say('room', 'APPROVE', { sender: { id: 'bob' } });
  await say('room', 'Approve', { channelTrust: 'low' });
  await adapter.event({
    conversationId: 'room',
    sender: { id: 'ann' },
    type: 'x',
    text: 'aPProve',
  });
  for (let i = 0; i < 5; i++) await say('room', 'approve it', { inReplyTo: request.id });
  await say('room', ' Reject\n');
  expect(await outcomeOf('pay')).toEqual({ approved: false, by: 'chat:ann', note: '' });

  await say('room', 'last');
  await until('the rest are handled', () => heard.includes('last') && remindersIn('room')[2]);
  expect(heard.splice(0)).toEqual(['APPROVE', 'Approve', 'aPProve', 'last']);
  expect(remindersIn('room')).toHaveLength(3);
  const { causeId } = await waggle.as('user').bus.trace({ id: request.id });
  const tree = await gather(waggle.as('user').waiting.traceTree({ id: causeId }));
  expect(tree.map(({ nodes }) => nodes[0].trace.recipients[0].reason)).toEqual([
    'Rejected by chat:ann.',
    expect.stringMatching(/^Rejected by chat:ann, in/),
    'It was given to the turn that waited for it.',
  ]);
});

test('with several open, a reply decides only the one that it names', async () => {
  await bot.send('ask one,two,three chat:ann', { thread: 'several' });
  const [one, two] = await Promise.all(['one', 'two', 'three'].map(requestFor));
  await say('ann', 'approve');
  await until('it is asked which', () => remindersIn('ann')[0]?.text.includes('Still open'));
  await say('ann', 'approve', { inReplyTo: two.id });
  await say('ann', 'approve', { inReplyTo: two.id });
  await say('ann', `reject ${/#\w+/.exec(one.text)}`);
  await say('ann', 'reject');
  const all = await Promise.all(['one', 'two', 'three'].map(outcomeOf));
  expect(all.map(({ approved }) => approved)).toEqual([false, true, false]);
});

test('a wait that cannot succeed ends promptly, and one that ran out takes no later word', async () => {
  await say('broken', 'ask unsendable');
  await say('lobby', 'ask stranger', { sender: { id: 'eve' } });
  await say('slow', 'ask slow chat:ann 1s');
  expect(await outcomeOf('unsendable')).toMatchObject({ code: 'dead_lettered' });
  expect((await outcomeOf('stranger')).message).toContain('waggle contact add chat:eve');
  expect(await outcomeOf('slow')).toMatchObject({ approved: false, by: null });
  await waggle.reach((await requestFor('slow')).id, 'expired');
  await say('slow', 'approve');
  await until('it is an ordinary message', () => heard.includes('approve'));
});

test('a verified mail decides above its quoted history, and a forged or automated one does not', async (context) => {
  need(context, DOVECOT, 'dovecot');
  await bot.send('ask publish email:ann@example.org', { thread: 'mail' });
  const { messageId, text } = await until('it is sent', () => smtp.received[0]);
  const quoted = `On Mon, 5 Jan 2026, <bot@example.com> wrote:\n${text.replace(/^/gm, '> ')}`;
  const reply = (word, headers) =>
    imap.put('bot', mail({ 'In-Reply-To': messageId, ...headers }, `${word}\n\n${quoted}`));
  const verified = {
    'Authentication-Results': 'mx.example.com; dmarc=pass header.from=example.org',
  };
  await reply('reject', {});
  await reply('reject', { ...verified, 'Auto-Submitted': 'auto-replied' });
  await reply('What is this?', verified);
  const reminder = await until('it is told how to decide', () => smtp.received[1]);
  await reply('Approve', { ...verified, 'In-Reply-To': reminder.messageId });
  expect(await outcomeOf('publish')).toEqual({
    approved: true,
    by: 'email:ann@example.org',
    note: '',
  });
  expect(smtp.received).toHaveLength(2);
});

test('a word from before the request was fetched decides nothing, and a restart loses nothing', async () => {
  const call = async (path, body) => {
    const response = await fetch(`${waggle.httpUrl}/channels/web${path}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${TOKEN}` },
      body: JSON.stringify({ conversationId: 'c', ...body }),
    });
    return response.json();
  };
  const { id } = await call('', { text: 'ask early' });
  await waggle.reach(id, 'waiting');
  await call('', { text: 'approve' });
  expect((await call('/replies', { wait: true })).replies[0].text).toMatch(/^early/);
  await waggle.crashAndRestart();
  await until('it is taken', async () => (await call('', { text: 'reject', id: 'r' })).id);
  expect(await outcomeOf('early')).toMatchObject({ approved: false, by: 'web:caller' });
});
