import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { MEDIA } from '@waggle/bus';
import { Attachment } from '@waggle/protocol';
import { materializeMessageMedia, uploadMediaFile } from '@waggle/sdk';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';

const LIMIT = 25 * 1024 * 1024;
const sandbox = suiteSandbox();
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const largest = randomBytes(LIMIT);
let waggle: SingleProcess;
let agents: Agents;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  agents = new Agents(waggle);
  vi.stubEnv('WAGGLE_HOME', waggle.home.root);
  vi.stubEnv('WAGGLE_KEY', '');
  writeFileSync(sandbox.path('largest.bin'), largest);
  writeFileSync(sandbox.path('over.bin'), Buffer.concat([largest, Buffer.of(0)]));
});
afterAll(() => void vi.unstubAllEnvs());

test('25 MiB goes from the CLI through an SDK agent to REST, byte for byte', async () => {
  const { me, start, thread, reach } = await agents.add();
  await start({}, async ({ media }) =>
    media.replyWithFile((await media.materialize())[0].path, '', { fileName: 'back.png' }),
  );
  await reach((await waggle.json(`send --to ${me} --attach largest.bin`)).id, 'handled');
  const { id } = (await thread())[1];
  const { header, saved } = await waggle.json(`read --id ${id} --save out`);
  expect(header.attachments).toMatchObject([
    { kind: 'image', mimeType: 'image/png', fileName: 'back.png', sizeBytes: LIMIT },
  ]);
  expect(digest(readFileSync(sandbox.path(saved[0])))).toBe(digest(largest));
  expect(digest((await agents.rest('user', `GET ${header.attachments[0].url}`)).body)).toBe(
    digest(largest),
  );
  expect((await waggle.json(`read --id ${id} --save out`)).saved).toEqual(['out/2-back.png']);
});

test('one byte more is refused by every API, at once where its size is known, and leaves nothing', async () => {
  const { me } = await agents.add();
  const bus = await waggle.openBus();
  const stored = async () => (await bus.manager.streams.info(MEDIA.stream)).state.bytes;
  const before = await stored();
  expect(await waggle.run(`send --to ${me} --attach over.bin`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('25 MiB'),
  });

  const post = (headers) =>
    request(`${waggle.httpUrl}/media/upload`, {
      method: 'POST',
      headers: { authorization: `Bearer ${waggle.home.readKey(me)}`, ...headers },
    }).on('error', () => undefined);
  const declared = post({ 'content-length': LIMIT + 1 });
  declared.flushHeaders();
  const chunked = post({ 'transfer-encoding': 'chunked' }).end(
    readFileSync(sandbox.path('over.bin')),
  );
  const answers = await Promise.all([declared, chunked].map((one) => once(one, 'response')));
  expect(answers.map(([{ statusCode }]) => statusCode)).toEqual([413, 413]);
  for (const one of [declared, chunked]) one.destroy();

  async function* undeclared() {
    for (let sent = 0; sent <= LIMIT; sent += 1 << 20)
      yield { file: undefined, data: largest.subarray(0, 1 << 20) };
  }
  await expect(waggle.as(me).upload(undeclared())).rejects.toMatchObject({ code: 'over_limit' });
  async function* broken() {
    yield { file: Attachment.create({ sizeBytes: LIMIT }), data: largest.subarray(0, 1 << 20) };
    await until('some is stored', async () => (await stored()) > before);
    throw new Error('the disk has gone');
  }
  await expect(waggle.as(me).upload(broken())).rejects.toThrow();
  await until('nothing is left', async () => (await stored()) === before);
});

test("a file is for its message's readers alone, and a browser never runs it", async () => {
  const [{ me: from }, { me: to }, { me: stranger }] = [
    await agents.add(),
    await agents.add(),
    await agents.add(),
  ];
  const name = encodeURIComponent('"x\r\nSet-Cookie: a.html');
  const { body: file } = await agents.rest(
    from,
    `POST /media/upload?fileName=${name}`,
    '<script>alert(1)</script>',
    { 'content-type': 'text/html' },
  );
  const statuses = async () =>
    Promise.all(
      [from, to, 'user', stranger].map(
        async (who) => (await agents.rest(who, `GET ${file.url}`)).status,
      ),
    );
  expect(await statuses()).toEqual([200, 404, 404, 404]);
  expect(
    (await agents.rest(stranger, 'POST /messages/send', { to, attachments: [file] })).status,
  ).toBe(400);

  await agents.rest(from, 'POST /messages/send', {
    to,
    attachments: [{ ...file, sizeBytes: 1, mimeType: 'image/png' }],
  });
  expect(await statuses()).toEqual([200, 200, 200, 404]);
  expect((await waggle.json(`list --me ${to}`))[0].attachments).toEqual([file]);
  expect(Object.fromEntries((await agents.rest(to, `GET ${file.url}`)).headers)).toMatchObject({
    'content-type': 'application/octet-stream',
    'content-disposition': "attachment; filename*=UTF-8''%22x%0d%0aSet-Cookie%3a%20a.html",
    'content-security-policy': expect.stringContaining('sandbox'),
    'x-content-type-options': 'nosniff',
  });
});

test("no file name leaves the cache's folder, or replaces another", async () => {
  const [from, to] = [await agents.add(), await agents.add()];
  writeFileSync(sandbox.path('empty'), '');
  const names = [
    '../../../escape.txt',
    '/etc/escape.txt',
    '..\\..\\x',
    '..',
    '.bashrc',
    'a\0b',
    '🐝'.repeat(120),
    'NUL',
  ];
  const attachments = await Promise.all(
    names.map((fileName) => uploadMediaFile(sandbox.path('empty'), { handle: from.me, fileName })),
  );
  const { conversationId } = await from.create().send(to.me, '', { attachments });
  const [message] = await to.create().getMessages(conversationId);
  const files = await materializeMessageMedia(message, { handle: to.me });
  const folder = waggle.home.path('media-cache', to.me, conversationId, message.id);
  const expected = [
    'escape.txt',
    '2-escape.txt',
    'x',
    'file',
    'bashrc',
    'a_b',
    '🐝'.repeat(50),
    'fileNUL',
  ];
  expect(files.map(({ path }) => path)).toEqual(expected.map((name) => `${folder}/${name}`));
  expect(readdirSync(folder).sort()).toEqual(expected.sort());
});

test('a file expires with its message', async () => {
  const brief = await SingleProcess.start(testSandbox(), { WAGGLE_RETENTION: '2s' });
  const own = new Agents(brief);
  const { me } = await own.add();
  const { body: file } = await own.rest('user', 'POST /media/upload', 'x');
  await own.rest('user', 'POST /messages/send', { to: me, attachments: [file] });
  for (const who of [me, 'user'])
    await until('it has gone', async () => (await own.rest(who, `GET ${file.url}`)).status === 404);
  expect((await (await brief.openBus()).manager.streams.info(MEDIA.stream)).config.max_age).toBe(
    62e9,
  );
});
