import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { SIGNAL_ACCOUNT, SignalDaemon } from '../harness/signal-daemon.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const sandbox = suiteSandbox();
const ANN = {
  sourceUuid: '0b1c2d3e-0000-4000-8000-000000000001',
  sourceNumber: '+15550100001',
  sourceName: 'Ann',
};
const GROUP = 'AbCd/eFgH+iJkL==';
let daemon: SignalDaemon;
let waggle: SingleProcess;
let clock = 1_700_000_000_000;

beforeAll(async () => {
  daemon = await SignalDaemon.start(sandbox);
  writeConfig(sandbox, {
    channels: {
      signal: {
        type: 'signal',
        agent: 'bot',
        account: SIGNAL_ACCOUNT,
        tcp: `127.0.0.1:${daemon.port}`,
      },
    },
  });
  waggle = await SingleProcess.start(sandbox, {
    WAGGLE_DELIVERY_BACKOFF: '20ms',
    WAGGLE_DELIVERY_MAX_BACKOFF: '100ms',
  });
  await waggle.addAgents('bot');
  await waggle.json(`contact add signal:${ANN.sourceNumber}`);
});

const envelope = (dataMessage: object, from: object = ANN) => ({
  ...from,
  timestamp: ++clock,
  dataMessage,
});
const arrives = (text: string) =>
  until(`"${text}" arrives`, async () =>
    (await waggle.inbox('bot')).find(({ body }) => body.startsWith(text)),
  );

async function hear(text: string, more: object = {}) {
  daemon.receive(envelope({ message: text, ...more }));
  return arrives(text);
}

async function answer(id: string, body: string, stage = 'handled') {
  const sent = await waggle.as('bot').bus.send({ replyTo: id, body });
  await waggle.reach(sent.id, stage);
  return daemon.sends.filter(({ message }) => message === body);
}

test('a direct chat goes both ways at high trust, by UUID, with files and redaction', async () => {
  daemon.attachments
    .set('p1', Buffer.from([1, 2, 3]))
    .set('long', Buffer.from(`direct ${'x'.repeat(3000)}`));
  const attachments = [
    { id: 'p1', contentType: 'image/jpeg', filename: null, size: 3 },
    { id: 'long', contentType: 'text/x-signal-plain' },
    { id: 'gone' },
  ];
  const message = await hear('direct', { attachments });
  expect(message).toMatchObject({
    sender: `signal:${ANN.sourceUuid}`,
    trust: { channel: 1, contact: 0.8 },
    attachments: [{ mimeType: 'image/jpeg', sizeBytes: 3 }],
  });
  expect(message.body).toMatch(/^direct x{3000}\n\n\[Attachments that could not be kept: 1/);

  writeFileSync(sandbox.path('a;b.bin'), Buffer.from([0, 255]));
  const { id } = await waggle.json([
    'reply',
    '--me',
    'bot',
    '--id',
    message.id,
    '--body',
    'Use 203.0.113.9',
    '--attach',
    sandbox.path('a;b.bin'),
  ]);
  await waggle.reach(id, 'handled');
  expect(daemon.sends.at(-1)).toEqual({
    account: SIGNAL_ACCOUNT,
    recipient: [ANN.sourceUuid],
    message: 'Use [REDACTED: IP]',
    attachments: ['data:application/octet-stream;filename=a_b.bin;base64,AP8='],
  });
});

test("a group keeps its id's case, names its mentions, and holds a stranger in it", async () => {
  const groupInfo = { groupId: GROUP, groupName: 'Team', type: 'DELIVER' };
  daemon.receive(
    envelope(
      { message: 'psst', groupInfo },
      { sourceUuid: '0b1c2d3e-0000-4000-8000-000000000002', sourceNumber: null },
    ),
  );
  daemon.receive(
    envelope({
      message: 'group 😀 \ufffc!',
      groupInfo,
      mentions: [{ number: SIGNAL_ACCOUNT, start: 9, length: 1 }],
    }),
  );
  const message = await arrives('group');
  expect(message).toMatchObject({ body: `group 😀 @${SIGNAL_ACCOUNT}!`, subject: 'Team' });
  expect(await answer(message.id, 'to all')).toMatchObject([
    { groupId: GROUP, quoteTimestamp: clock, quoteAuthor: ANN.sourceUuid },
  ]);
  expect(await waggle.json('held list')).toHaveLength(1);
});

test('noise says nothing, a repeat is dropped, and what arrives while it is cut off is kept', async () => {
  const before = (await waggle.inbox('bot')).length;
  const once = envelope({ message: 'once\0' });
  for (const noise of [
    { syncMessage: { sentMessage: { message: 'ours' } } },
    { syncMessage: {} },
    { typingMessage: { action: 'STARTED' } },
    { receiptMessage: {} },
  ]) {
    daemon.receive({ ...ANN, timestamp: ++clock, ...noise });
  }
  daemon.receive(envelope({ message: null, reaction: { emoji: '👍' } }));
  daemon.write(
    'not json\nnull\n{"jsonrpc":"2.0","method":"receive","params":{"exception":{"message":"x"}}}\n',
  );
  daemon.write('{"jsonrpc":"2.0","method":"receive","params":{"envelope":{"timestamp":"soon"}}}\n');
  const plain = `${JSON.stringify({ jsonrpc: '2.0', method: 'receive', params: { account: SIGNAL_ACCOUNT, envelope: once } })}\n`;
  daemon.write(plain.slice(0, 40));
  daemon.write(plain.slice(40));
  await arrives('once');
  daemon.drop();
  daemon.receive(once);
  await hear('after a drop');
  await waggle.server.stop();
  daemon.receive({
    ...ANN,
    timestamp: ++clock,
    editMessage: { dataMessage: { message: 'edited while down' } },
  });
  await waggle.up();
  expect((await arrives('edited')).labels).toEqual(['edit']);
  expect(await waggle.inbox('bot')).toHaveLength(before + 3);
  expect(await waggle.json('dlq list')).toMatchObject([
    { reason: expect.stringMatching(/could not read a message/) },
    { reason: expect.stringMatching(/not an envelope/) },
  ]);
});

const results = (...types: string[]) => ({
  timestamp: 1,
  results: types.map((type) => ({ recipientAddress: {}, type })),
});
const error = (code: number, ...types: string[]) => ({
  error: { code, message: 'No', data: types.length > 0 ? { response: results(...types) } : null },
});

test.each([
  ['a network failure', error(-1, 'NETWORK_FAILURE'), 'handled', 2],
  ['an I/O error', error(-3), 'handled', 2],
  ['a rate limit', error(-5, 'RATE_LIMIT_FAILURE'), 'handled', 2],
  ['a failure that comes as a result', { result: results('NETWORK_FAILURE') }, 'handled', 2],
  ['a group in which some got it', { result: results('SUCCESS', 'NETWORK_FAILURE') }, 'handled', 1],
  ['an unregistered recipient', error(-1, 'UNREGISTERED_FAILURE'), 'dead', 1],
  ['a bad pre-key', error(-1, 'INVALID_PRE_KEY_FAILURE'), 'dead', 1],
  ['an untrusted key', error(-4, 'IDENTITY_FAILURE'), 'dead', 1],
  ['a user error', error(-1), 'dead', 1],
  ['a rejected captcha', error(-6), 'dead', 1],
  ['bad parameters', error(-32_602), 'dead', 1],
  ['an internal error', error(-32_603), 'unknown', 1],
  ['a connection that drops', 'drop' as const, 'unknown', 1],
])('%s', async (name, outcome, stage, sends) => {
  const { id } = await hear(name);
  const outcomes = [outcome];
  daemon.onSend = () => outcomes.pop();
  expect(await answer(id, `about ${name}`, stage)).toHaveLength(sends);
});

test('it works over a Unix socket, and says what is wrong with an account', async () => {
  const own = testSandbox();
  const other = await SignalDaemon.start(own);
  const channel = {
    type: 'signal',
    agent: 'user',
    strangers: 'allow',
    socket: own.path('signal.sock'),
  };
  writeConfig(own, {
    channels: {
      good: { ...channel, account: SIGNAL_ACCOUNT },
      bad: { ...channel, account: '+15550109999' },
    },
  });
  const bus = await SingleProcess.start(own);
  other.receive(envelope({ message: 'hi' }));
  await bus.inboxOf('user', 1);
  await until('it is named', async () =>
    /bad: signal-cli says: Method requires valid account/.test(
      (await bus.run('channel list')).stdout,
    ),
  );
});
