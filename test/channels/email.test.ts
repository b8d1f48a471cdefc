import { writeFileSync } from 'node:fs';
import { describe, expect, type TestContext, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { makeCertificate } from '../harness/certificate.ts';
import { Cluster } from '../harness/cluster.ts';
import { DOVECOT, IMAP_PASSWORD, ImapServer, mail } from '../harness/imap-server.ts';
import { DEFAULT_PARTITIONS } from '../harness/partitions.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { SmtpServer } from '../harness/smtp-server.ts';
import { until } from '../harness/until.ts';
import { need, testSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const ENV = {
  MAIL_PASSWORD: IMAP_PASSWORD,
  WAGGLE_DELIVERY_BACKOFF: '50ms',
  WAGGLE_DELIVERY_MAX_BACKOFF: '300ms',
};

async function servers(context: TestContext, settings: object = {}, mailbox = 'INBOX') {
  need(context, DOVECOT, 'dovecot');
  const sandbox = testSandbox();
  const [imap, smtp] = await Promise.all([ImapServer.start(sandbox), SmtpServer.start(sandbox)]);
  const channel = {
    type: 'email',
    agent: 'agent1',
    address: 'bot@example.com',
    strangers: 'allow',
    imap: {
      host: '127.0.0.1',
      port: imap.port,
      tls: 'none',
      user: 'bot',
      password: 'env:MAIL_PASSWORD',
      mailbox,
    },
    smtp: { host: '127.0.0.1', port: smtp.port, tls: 'none' },
    ...settings,
  };
  writeConfig(sandbox, { channels: { mail: channel } });
  return {
    sandbox,
    imap,
    smtp,
    put: (headers: Record<string, string>, body: string) =>
      imap.put('bot', mail(headers, body), { mailbox }),
  };
}

async function single(context: TestContext, settings?: object) {
  const made = await servers(context, settings);
  const waggle = await SingleProcess.start(made.sandbox, ENV);
  await waggle.addAgents('agent1');
  return { ...made, waggle, inbox: (count: number) => waggle.inboxOf('agent1', count) };
}

describe('email', () => {
  test('reaches an SDK agent and is answered, redacted and threaded, whatever happens to ingest meanwhile', async (context) => {
    const { sandbox, smtp, put } = await servers(context);
    const cluster = await Cluster.start(sandbox, { ingest: 2 }, { ...DEFAULT_PARTITIONS, ...ENV });
    const heard: string[] = [];
    const agent = await new Agents(Object.assign(cluster, { httpUrl: '' })).add();
    await agent.start({ maxMessages: 1 }, async ({ messages: [message], replyFinal }) => {
      heard.push(
        `${message?.senderId} ${message?.senderName} ${message?.senderType}: ${message?.text}`,
      );
      await replyFinal(`About ${message?.text}: your card is 4111 1111 1111 1111.`);
    });

    await put(
      {
        'Message-ID': '<1@example.org>',
        Subject: 'Write to carl@example.net',
        'Reply-To': 'eve@example.net',
      },
      'one',
    );
    const first = await until('it is answered', () => smtp.received[0]);
    expect(heard).toEqual(['email:ann@example.org Ann human: one']);
    expect(first).toMatchObject({
      envelopeTo: ['ann@example.org'],
      subject: 'Re: Write to [REDACTED: EMAIL]',
      text: 'About one: your card is [REDACTED: CARD].\n',
      inReplyTo: '<1@example.org>',
      references: '<1@example.org>',
    });
    expect(first.raw).toMatch(/^Auto-Submitted: auto-replied\r$/m);

    // Whichever replica reads the account, the other takes over. Then both are gone while mail arrives.
    const [a, b] = cluster.replicas.ingest;
    await a?.child.kill();
    await put(
      {
        'Message-ID': '<2@example.org>',
        'In-Reply-To': first.messageId ?? '',
        Subject: 'Another subject',
      },
      'two',
    );
    await until('it is answered', () => smtp.received[1]);
    await b?.child.kill();
    await put({ 'Message-ID': '<3@example.org>', 'In-Reply-To': '<2@example.org>' }, 'three');
    await put({ 'Message-ID': '<1@example.org>', Subject: 'Write to carl@example.net' }, 'one');
    await put({}, 'four');
    await a?.start();
    await until('they are answered', () => smtp.received[3]);
    await a?.start();
    await put({ 'Message-ID': '<5@example.org>' }, 'five');
    await until('it is answered', () => smtp.received[4]);

    expect(heard.map((line) => line.split(': ')[1]).sort()).toEqual([
      'five',
      'four',
      'one',
      'three',
      'two',
    ]);
    const answerTo = (text: string) =>
      smtp.received.find((one) => one.text?.startsWith(`About ${text}`));
    const conversations = ['one', 'two', 'three', 'four'].map((text) =>
      answerTo(text)?.messageId?.slice(1, 17),
    );
    expect(new Set(conversations.slice(0, 3)).size).toBe(1);
    expect(conversations[3]).not.toBe(conversations[0]);
    expect(answerTo('two')?.references).toBe(`${first.messageId} <2@example.org>`);

    const env = { WAGGLE_URL: cluster.url };
    const id = first.messageId?.slice(1).split('@')[0];
    const audit = await cluster.json('audit', { env });
    expect(audit.find((record: { id: string }) => record.id === id).redacted).toEqual([
      'EMAIL',
      'CARD',
    ]);
    expect((await cluster.json(`trace ${id}`, { env })).recipients).toMatchObject([
      { handle: 'mail', stage: 'handled', redacted: ['EMAIL', 'CARD'] },
    ]);
    expect(JSON.stringify(audit)).not.toMatch(/4111|carl@/);
    expect(cluster.complaints()).toEqual([]);
  });

  test('a line break in a subject adds no header, and files go both ways', async (context) => {
    const { waggle, smtp, put, inbox, sandbox } = await single(context);
    const parts = [
      'Content-Type: text/html; charset=iso-8859-1\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n<p>Gr=FC=DFe</p>',
      'Content-Type: image/png\r\nContent-Disposition: attachment; filename="a.png"\r\nContent-Transfer-Encoding: base64\r\n\r\niVBORwD/',
    ];
    await put(
      { Subject: '=?utf-8?q?Hi=0D=0ABcc:_x?=', 'Content-Type': 'multipart/mixed; boundary=b' },
      `${parts.map((part) => `--b\r\n${part}\r\n`).join('')}--b--`,
    );
    const [message] = await inbox(1);
    expect(message).toMatchObject({
      body: 'Grüße',
      subject: 'Hi Bcc: x',
      attachments: [{ fileName: 'a.png', sizeBytes: 6 }],
    });
    const file = await new Agents(waggle).rest(
      'agent1',
      `GET /media/${message?.attachments[0]?.id}`,
    );
    expect(file.body.toString('base64')).toBe('iVBORwD/');

    writeFileSync(sandbox.path('people'), Buffer.from('Ren\xe9,536-22-1734\n', 'latin1'));
    writeFileSync(sandbox.path('broken.txt'), '536-22-1734\n'.repeat(100_000));
    const reply = (...more: string[]) =>
      waggle.json([
        'reply',
        '--me',
        'agent1',
        '--id',
        message?.id ?? '',
        '--body',
        'Here.\r\n.\r\nQUIT',
        ...more,
      ]);
    const broken = await reply('--attach', sandbox.path('broken.txt'));
    await reply('--subject', 'Hi\r\nX-Evil: yes\r\n\r\nbody', '--attach', sandbox.path('people'));
    const sent = await until('it is sent', () => smtp.received[0]);
    expect(sent.headers.map(({ key }) => key)).not.toContain('x-evil');
    expect(sent.subject).toBe('Re: Hi X-Evil: yes body');
    expect(sent.text).toContain('QUIT');
    expect(Buffer.from(sent.attachments[0]?.content as ArrayBuffer).toString('latin1')).toBe(
      'Ren\xe9,[REDACTED: SSN]\n',
    );
    expect(await waggle.json('dlq list')).toMatchObject([
      {
        id: broken.id,
        reason: expect.stringMatching(/could not be redacted, so nothing was sent/),
      },
    ]);
    expect(smtp.received).toHaveLength(1);
  });

  test('strangers wait, a forged or borrowed thread gains nothing, and machines are never answered', async (context) => {
    const { waggle, smtp, put, inbox } = await single(context, {
      strangers: 'hold',
      authServers: ['mx.example.com'],
    });
    await waggle.json('contact add email:ann@example.org');
    const pass = (domain: string, server = 'mx.example.com') => ({
      'Authentication-Results': `${server}; dmarc=pass header.from=${domain}`,
    });
    await put({ ...pass('example.org'), 'Message-ID': '<1@example.org>' }, 'real');
    await put({ ...pass('example.org', 'mx.evil.test'), References: '<1@example.org>' }, 'forged');
    await put(
      { ...pass('example.net'), From: 'eve@example.net', References: '<1@example.org>' },
      'borrowed',
    );
    await put(
      { ...pass('example.org'), 'Auto-Submitted': 'auto-replied', References: '<1@example.org>' },
      'away',
    );
    await put({ From: '' }, 'from nobody');
    const [real, away] = await inbox(2);
    expect(JSON.parse(real?.contextJson ?? '').channel).toMatchObject({
      verified: true,
      automated: false,
    });
    const held = await waggle.json('held list');
    expect(JSON.stringify(held)).toMatch(/unverified-email:ann@example.org/);
    expect(held).toHaveLength(2);
    expect(JSON.stringify(held)).not.toContain(real?.conversationId);

    expect(away?.labels).toEqual(['automated']);
    const refused = await waggle.as('agent1').bus.send({ replyTo: away?.id, body: 'Enjoy!' });
    await waggle.reach(refused.id, 'rejected');
    const [dead] = await until(
      'the last is refused',
      async () => (await waggle.json('dlq list')).length > 0 && waggle.json('dlq list'),
    );
    expect(dead).toMatchObject({
      id: 'MAIL_mail:5',
      reason: expect.stringMatching(/no From address/),
    });

    // Writing first needs a contact, and the answer comes back to the same conversation.
    expect(
      (await waggle.run('send --me agent1 --to email:eve@example.net --body hi')).stderr,
    ).toMatch(/not a contact/);
    expect((await waggle.run('send --me agent1 --to mail --body hi')).stderr).toMatch(
      /mail is a channel/,
    );
    const first = await waggle.json(
      'send --me agent1 --to email:Ann@example.org --subject News --body hi',
    );
    const sent = await until('it is sent', () => smtp.received[0]);
    expect(sent).toMatchObject({ subject: 'News', envelopeTo: ['ann@example.org'] });
    expect(sent.raw).toMatch(/^Auto-Submitted: auto-generated\r$/m);
    await put({ ...pass('example.org'), 'In-Reply-To': sent.messageId ?? '' }, 'thanks');
    expect((await inbox(3)).at(-1)?.conversationId).toBe(first.conversationId);
    expect(
      (await waggle.json(['thread', '--me', 'agent1', '--id', first.thread])).map(
        ({ body }: { body: string }) => body,
      ),
    ).toEqual(['hi', 'thanks']);
  });

  test('a send is retried in order, dead-lettered when final, and unknown when its outcome is lost', async (context) => {
    const { waggle, smtp, put, inbox } = await single(context, { repliesPerHour: 5 });
    await put({}, 'hello');
    const [message] = await inbox(1);
    const reply = async (body: string) =>
      (await waggle.as('agent1').bus.send({ replyTo: message?.id, body })).id;
    const texts = () => smtp.received.map(({ text }) => text?.trim());

    await smtp.stop();
    const ids = [await reply('1'), await reply('never'), await reply('2')];
    const health = async () =>
      (await waggle.json('channel list')).find(({ name }: { name: string }) => name === 'mail');
    await until('it shows', async () => (await health()).outbound.state === 'failing');
    expect(await health()).toMatchObject({
      inbound: { state: 'ok' },
      outbound: { problem: expect.stringMatching(/ECONNREFUSED/) },
      backlog: 3,
    });
    let deferrals = 2;
    smtp.answer = ({ text }) =>
      text?.startsWith('never') ? 550 : deferrals-- > 0 ? 451 : undefined;
    await smtp.listen();
    await waggle.reach(ids[2] ?? '', 'handled');
    expect(texts()).toEqual(['1', '2']);
    expect(await waggle.stage(ids[1] ?? '')).toBe('dead');

    smtp.answer = () => 'silence';
    const cut = await reply('cut');
    await until('the server has it', () => texts().includes('cut'));
    smtp.cut();
    await waggle.reach(cut, 'unknown');
    const crashed = await reply('crashed');
    await until('the server has it', () => texts().includes('crashed'));
    smtp.answer = () => undefined;
    await waggle.crashAndRestart();
    await waggle.reach(crashed, 'unknown');
    await waggle.reach(await reply('3'), 'handled');
    expect(texts()).toEqual(['1', '2', 'cut', 'crashed', '3']);

    await waggle.json(`dlq retry --id ${cut}`);
    await waggle.reach(cut, 'handled');
    expect(smtp.received.at(-1)?.messageId).toBe(smtp.received[2]?.messageId);
    for (const body of ['4', '5', '6']) await reply(body);
    await waggle.reach(await reply('one too many'), 'dead');
  });

  test.for(['implicit', 'starttls'] as const)(
    'goes both ways over %s TLS, and refuses a certificate that it does not trust',
    async (tls, context) => {
      need(context, DOVECOT, 'dovecot');
      const sandbox = testSandbox();
      const pair = await makeCertificate(sandbox, 'mail');
      const [imap, smtp] = await Promise.all([
        ImapServer.start(sandbox, pair),
        SmtpServer.start(sandbox, { ...pair, secure: tls === 'implicit' }),
      ]);
      const channel = (user: string, ca?: string) => ({
        type: 'email',
        agent: 'user',
        address: `${user}@example.com`,
        strangers: 'allow',
        imap: {
          host: '127.0.0.1',
          port: tls === 'implicit' ? imap.tlsPort : imap.port,
          tls,
          ca,
          user,
          password: IMAP_PASSWORD,
        },
        smtp: { host: '127.0.0.1', port: smtp.port, tls, ca, password: 'any' },
      });
      writeConfig(sandbox, {
        channels: { good: channel('bot', pair.cert), wary: channel('other') },
      });
      const waggle = await SingleProcess.start(sandbox);
      await imap.put('bot', mail({}, 'hello'));
      await waggle
        .as('user')
        .bus.send({ replyTo: (await waggle.inboxOf('user', 1))[0]?.id, body: 'hi' });
      await until('it is sent', () => smtp.received[0]);
      await until('it is named', async () =>
        /wary: IMAP .*certificate/.test((await waggle.run('channel list')).stdout),
      );
    },
  );

  test("starts from the last day's unread mail, survives a renumbering, and does not count a backlog as a flood", async (context) => {
    const { sandbox, imap, put } = await servers(context, {}, 'Bot');
    const mailbox = 'Bot';
    const ago = (minutes: number) => ({
      mailbox,
      arrived: new Date(Date.now() - minutes * 60_000),
    });
    await imap.as('bot', (client) => client.mailboxCreate(mailbox));
    await imap.put('bot', mail({}, 'ancient'), ago(5000));
    await imap.put('bot', mail({}, 'read'), { mailbox, flags: ['\\Seen'] });
    for (let i = 0; i < 5; i++)
      await imap.put(
        'bot',
        mail({ 'Message-ID': `<${i}@example.org>` }, `waiting ${i}`),
        ago(50 - 5 * i),
      );
    const waggle = await SingleProcess.start(sandbox, { ...ENV, WAGGLE_RATES_SENDER: '2' });
    await until('it says what it waits for', async () =>
      /agent1, does not exist/.test((await waggle.run('channel list')).stdout),
    );
    await waggle.addAgents('agent1');
    await waggle.inboxOf('agent1', 5);

    await waggle.server.stop();
    await imap.as('bot', async (client) => {
      await client.mailboxDelete(mailbox);
      await client.mailboxCreate(mailbox);
    });
    await put({ 'Message-ID': '<4@example.org>' }, 'waiting 4');
    await put({}, 'renumbered');
    await waggle.up();
    await waggle.inboxOf('agent1', 6);
    await imap.restart();
    await put({}, 'after an outage');
    const bodies = (await waggle.inboxOf('agent1', 7)).map(({ body }) => body);
    expect(bodies).toEqual(
      [0, 1, 2, 3, 4].map((i) => `waiting ${i}`).concat('renumbered', 'after an outage'),
    );
    expect(waggle.server.stderr).not.toContain(IMAP_PASSWORD);
  });
});
