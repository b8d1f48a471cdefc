import { once } from 'node:events';
import { jetstream } from '@nats-io/jetstream';
import { connect, headers, type NatsConnection } from '@nats-io/transport-node';
import {
  type ChannelAdapterOptions,
  connectAdapter,
  type OutboundMessage,
  TerminalError,
  UnknownOutcomeError,
} from '@waggle/adapter';
import { AdapterMessage, encode } from '@waggle/protocol';
import { beforeAll, describe, expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { Cluster } from '../harness/cluster.ts';
import { ROOT, type Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';
import { type Waggle, writeConfig } from '../harness/waggle.ts';

const ENV = { WAGGLE_DELIVERY_BACKOFF: '20ms', WAGGLE_DELIVERY_MAX_BACKOFF: '200ms' };
const hello = { conversationId: 'room 1', sender: { id: 'u1', displayName: 'Ann' }, text: 'hello' };

async function plain(
  sandbox: Sandbox,
  url: string,
  user: string,
  pass: string,
): Promise<NatsConnection> {
  const nats = await connect({ servers: url, user, pass, reconnect: false });
  sandbox.onClose(() => nats.close());
  return nats;
}

describe.each(['waggle up', 'the cluster that we ship'])('on %s', (where) => {
  const sandbox = suiteSandbox();
  let waggle: Waggle;
  let url: string;
  const cli = (words: string) => waggle.json(words, { env: { WAGGLE_URL: waggle.url } });
  const add = async (name: string, flags = '') => {
    await waggle.addAgents(`${name}-bot`);
    const { key } = await cli(
      `adapter add ${name} --agent ${name}-bot --strangers allow ${flags}`.trim(),
    );
    return { key, nats: await plain(sandbox, url, name, key) };
  };

  beforeAll(async () => {
    const single = where === 'waggle up' && (await SingleProcess.start(sandbox, ENV));
    const cluster = single ? undefined : await (await Cluster.replicated(sandbox, ENV)).launch();
    waggle = single || (cluster as Cluster);
    url = single ? single.natsUrl : (cluster?.nodes[2]?.url ?? '');
    return () => expect(cluster?.complaints() ?? []).toEqual([]);
  });

  test('a plain NATS client is an adapter with JSON alone, at no more than its trust', async () => {
    const { nats } = await add('chat', '--trust medium');
    const js = jetstream(nats);
    await js.publish(
      'adapter.chat.message',
      JSON.stringify({
        ...hello,
        id: 1,
        channelTrust: 'high',
        attachments: [{ fileName: 'a.txt', data: 'aGk=' }],
      }),
    );
    await js.publish('adapter.chat.message', JSON.stringify({ ...hello, id: 1 }));
    const protobuf = headers();
    protobuf.set('content-type', 'application/protobuf');
    await js.publish(
      'adapter.chat.message',
      encode(
        AdapterMessage,
        AdapterMessage.create({ ...hello, text: 'packed', channelTrust: 'low' }),
      ),
      { headers: protobuf },
    );
    await js.publish(
      'adapter.chat.event',
      JSON.stringify({ conversationId: 'room 1', type: 'joined', data: { who: 'u2' } }),
    );
    const [first, second, event] = await waggle.inboxOf('chat-bot', 3);
    expect(first).toMatchObject({
      sender: 'chat:u1',
      body: 'hello',
      trust: { channel: 0.6 },
      attachments: [{ mimeType: 'text/plain' }],
    });
    expect(second).toMatchObject({ body: 'packed', trust: { channel: 0.3 } });
    expect(event?.labels).toEqual(['event', 'event:joined']);
    expect(await cli('list --me chat-bot --from chat:u1')).toHaveLength(2);

    // It is not listening yet, so the reply waits.
    const { id } = await waggle
      .as('chat-bot')
      .bus.send({ replyTo: first?.id, body: 'Call +1 415 555 2671' });
    await until('it has been tried', async () =>
      /not connected/.test(JSON.stringify(await waggle.as('user').bus.trace({ id }))),
    );
    const got: unknown[] = [];
    nats.subscribe('channel.chat', {
      callback: (_, request) =>
        void (got.push(request.json()) && request.respond('{"status":"sent"}')),
    });
    await waggle.reach(id, 'handled');
    expect(got).toMatchObject([
      {
        id,
        conversationId: 'room 1',
        inReplyTo: '1',
        to: 'chat:u1',
        from: 'chat-bot',
        text: 'Call [REDACTED: PHONE]',
      },
    ]);
  });

  test('the broker keeps an adapter to its own subjects', async () => {
    const [{ nats, key }, other] = [await add('mine'), await add('theirs')];
    for (const subject of [
      'adapter.theirs.message',
      'inbound.0',
      'channel.theirs',
      '$KV.waggle_directory.user',
      '$JS.API.CONSUMER.CREATE.WAGGLE_ADAPTER_mine',
      '$JS.API.CONSUMER.DURABLE.CREATE.WAGGLE_OUTBOUND_0.mine',
      '$JS.API.DIRECT.GET.WAGGLE_ADAPTER_theirs',
      '$SYS.REQ.USER.AUTH',
    ]) {
      await expect(nats.request(subject, '{}', { timeout: 30_000 })).rejects.toThrow(
        /Permissions Violation/,
      );
    }
    for (const subject of [
      'channel.theirs',
      'channel.*',
      '>',
      'adapter.>',
      'live.>',
      '_INBOX_theirs.>',
    ]) {
      expect(String(await nats.subscribe(subject).closed)).toMatch(/Permissions Violation/);
    }
    await expect(plain(sandbox, url, 'theirs', key)).rejects.toThrow(/Authorization/);
    await expect(
      plain(sandbox, url, 'mine-bot', waggle.home.readKey('mine-bot') ?? ''),
    ).rejects.toThrow(/Authorization/);
    await expect(waggle.inbox('mine')).rejects.toMatchObject({ code: 'forbidden' });

    // The broker's own acknowledgement cannot be aimed at the services' streams.
    for (const reply of ['$KV.waggle_directory.user', 'inbound.0'])
      nats.publish('adapter.mine.message', JSON.stringify(hello), { reply });
    await waggle.inboxOf('mine-bot', 2);
    expect(await cli('dlq list')).toEqual([]);

    // One adapter's message id suppresses nothing of another's.
    await jetstream(nats).publish('adapter.mine.message', JSON.stringify(hello), { msgID: 'same' });
    await jetstream(other.nats).publish('adapter.theirs.message', JSON.stringify(hello), {
      msgID: 'same',
    });
    await waggle.inboxOf('theirs-bot', 1);
  });

  test('a malformed event is dead-lettered with its reason, and stops nothing', async () => {
    const js = jetstream((await add('odd')).nats);
    const cases: [string, unknown, RegExp][] = [
      ['message', '{', /not valid JSON/],
      ['message', { ...hello, sender: undefined }, /message\.sender/],
      ['message', { ...hello, txet: 'x' }, /txet/],
      ['message', { ...hello, text: '' }, /blank/],
      ['message', { ...hello, sender: { id: 'a b' } }, /not an identity/],
      ['message', { ...hello, to: 'user' }, /not granted "user"/],
      [
        'message',
        { ...hello, sender: { channelIdentity: { type: 'email', value: 'boss@example.com' } } },
        /speaks only for itself/,
      ],
      [
        'event',
        { conversationId: 'c', type: 'x', data: { big: 'x'.repeat(70_000) } },
        /context .* over the limit/,
      ],
      ['mesage', hello, /Use adapter.odd.message/],
    ];
    for (const [kind, payload] of cases)
      await js.publish(
        `adapter.odd.${kind}`,
        typeof payload === 'string' ? payload : JSON.stringify(payload),
      );
    await js.publish('adapter.odd.message', JSON.stringify(hello));
    await waggle.inboxOf('odd-bot', 1);
    expect(await cli('dlq list')).toMatchObject(
      cases.map(([, , reason], i) => ({
        id: `WAGGLE_ADAPTER_odd:${i + 1}`,
        reason: expect.stringMatching(reason),
      })),
    );
    expect(await cli('dlq purge')).toEqual({ purged: cases.length });
  });

  test('a new key, or removal, closes its connections', async () => {
    const { nats, key } = await add('brief');
    const state = async () =>
      (await cli('channel list')).find(({ name }: { name: string }) => name === 'brief')?.inbound
        .state;
    await until('it is connected', async () => (await state()) === 'ok');
    const rotated = await cli('key rotate brief');
    await nats.closed();
    await expect(plain(sandbox, url, 'brief', key)).rejects.toThrow(/Authorization/);
    expect(await state()).toBe('down');
    const again = await plain(sandbox, url, 'brief', rotated.key);
    await cli('adapter remove brief');
    await again.closed();
    expect(await state()).toBeUndefined();

    const reborn = await plain(
      sandbox,
      url,
      'brief',
      (await cli('adapter add brief --strangers allow')).key,
    );
    await jetstream(reborn).publish('adapter.brief.message', JSON.stringify(hello));
    await waggle.inboxOf('user', 1);
  });
});

describe('waggle-bus/adapter', () => {
  const sandbox = suiteSandbox();
  let waggle: SingleProcess;

  beforeAll(async () => {
    writeConfig(sandbox, {
      channels: {
        slow: { type: 'adapter', agent: 'bot', strangers: 'allow', timeout: '500ms' },
        capped: {
          type: 'adapter',
          agent: 'bot',
          trust: 'low',
          strangers: 'allow',
          timeout: '500ms',
          resend: false,
        },
      },
    });
    waggle = await SingleProcess.start(sandbox, ENV);
    await waggle.addAgents('bot');
  });

  async function open(name: string, send: ChannelAdapterOptions['send']) {
    const { key } = await waggle.json(
      `adapter add ${name} --agent bot --trust high --strangers allow`,
    );
    const adapter = await connectAdapter({ name, key, url: waggle.natsUrl, send });
    sandbox.onClose(() => adapter.close());
    await adapter.message(hello);
    const message = await until('it arrives', async () =>
      (await waggle.inbox('bot')).find(({ sender }) => sender === `${name}:u1`),
    );
    return {
      message,
      reply: async (body: string) =>
        (await waggle.as('bot').bus.send({ replyTo: message.id, body })).id,
    };
  }

  test("what a handler throws decides a send's fate, and order holds through retries", async () => {
    const tried: string[] = [];
    const { reply } = await open('fates', ({ text, attempt }: OutboundMessage) => {
      tried.push(text);
      if (text === 'flaky' && attempt < 3) throw new Error('Try again');
      if (text === 'final') throw new TerminalError('No such room');
      if (text === 'unsure') throw new UnknownOutcomeError('Timed out');
    });
    const ids = [
      await reply('flaky'),
      await reply('final'),
      await reply('unsure'),
      await reply('last'),
    ];
    await waggle.reach(ids[3] ?? '', 'handled');
    expect(tried).toEqual(['flaky', 'flaky', 'flaky', 'final', 'unsure', 'last']);
    expect(await Promise.all(ids.map((id) => waggle.stage(id)))).toEqual([
      'handled',
      'dead',
      'unknown',
      'handled',
    ]);
    expect(JSON.stringify(await waggle.json('dlq list'))).toMatch(/No such room.*may or may not/);
  });

  test('waggle.yaml wins over the grant, and silence is unknown where nothing may be resent', async () => {
    const never = new AbortController();
    const { message, reply } = await open(
      'capped',
      () => new Promise((resolve) => never.signal.addEventListener('abort', resolve)),
    );
    sandbox.onClose(() => never.abort());
    expect(message.trust?.channel).toBe(0.3);
    await waggle.reach(await reply('anyone?'), 'unknown');
  });

  test('a handler that outlasts the timeout is not run twice at once', async () => {
    const sent: string[] = [];
    const release = new AbortController();
    const { reply } = await open('slow', async ({ text }) => {
      if (!release.signal.aborted) await once(release.signal, 'abort');
      sent.push(text);
    });
    const [first, second] = [await reply('one'), await reply('two')];
    await until(
      'it has been sent again',
      async () =>
        ((await waggle.as('user').bus.trace({ id: first })).recipients[0]?.attempts ?? 0) > 1,
    );
    release.abort();
    await waggle.reach(second, 'handled');
    expect(sent.slice(-1)).toEqual(['two']);
    expect(sent.filter((text) => text === 'two')).toHaveLength(1);
  });

  test('only the operator adds one, under a name that cannot pass for another', async () => {
    for (const [words, problem] of [
      ['adapter add x --me bot', /Only the operator/],
      ['adapter add email', /reserved/],
      ['adapter add bot', /taken/],
      ['adapter add x --agent bto', /Did you mean bot/],
      ['adapter remove bot', /no adapter bot/],
    ] as const) {
      expect((await waggle.run(words)).stderr).toMatch(problem);
    }
  });

  test('the example runs', async () => {
    await waggle.json('adapter add terminal --agent bot --strangers allow');
    const example = new Child(
      testSandbox(),
      [process.execPath, '--import', 'tsx', 'examples/adapter/terminal.ts'],
      { cwd: ROOT, env: waggle.env, input: 'typed\n' },
    );
    const message = await until('it arrives', async () =>
      (await waggle.inbox('bot')).find(({ body }) => body === 'typed'),
    );
    await waggle.as('bot').bus.send({ replyTo: message.id, body: 'read you' });
    await example.says(/bot: read you/);
  });

  test("a backup holds an adapter's key and its stream", async () => {
    const { key } = await waggle.json('adapter add kept --agent bot --strangers allow');
    await waggle.json(['backup', sandbox.path('backup')]);
    const restored = new SingleProcess(testSandbox(), {
      WAGGLE_HTTP_PORT: '0',
      WAGGLE_GRPC_PORT: '0',
      WAGGLE_NATS_PORT: '0',
    });
    await restored.json(['restore', sandbox.path('backup')]);
    await restored.up();
    await jetstream(await plain(restored.sandbox, restored.natsUrl, 'kept', key)).publish(
      'adapter.kept.message',
      JSON.stringify({ ...hello, text: 'restored' }),
    );
    await until('it arrives', async () =>
      (await restored.inbox('bot')).some(({ body }) => body === 'restored'),
    );
  });
});
