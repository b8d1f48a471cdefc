import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { SingleProcess } from '../harness/single-process.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
  await waggle.addAgents('alice', 'bob', 'carol');
  writeFileSync(sandbox.path('large'), 'x'.repeat(524_289));
  writeFileSync(sandbox.path('latin1'), Buffer.from('caf\xe9!', 'latin1'));
});

const SEND = 'send --me alice --to bob';
const many = (count) => Array.from({ length: count }, (_, i) => `n${i}`).join(',');

test.each([
  [
    'an unknown recipient',
    'send --me alice --to bbo --body x',
    3,
    /Nobody has the handle bbo. Did you mean bob/,
  ],
  ['one unknown among several', 'send --to bob,nobody --thread t --body x', 3, /nobody/],
  ['a blank body', `${SEND} --body \t`, 2, /blank.*--allow-empty/],
  ['no body at all', SEND, 2, /blank/],
  ['a send to oneself', 'send --me bob --to bob --body x', 2, /--allow-self/],
  ['several recipients with no thread', `${SEND},carol --body x`, 2, /--thread/],
  ['a blank thread', `${SEND} --body x --thread \t`, 2, /thread name is blank/],
  [
    "two others' direct thread",
    `${SEND} --body x --thread p2p/bob__carol`,
    2,
    /direct conversation/,
  ],
  ['bad context JSON', `${SEND} --body x --context {oops`, 2, /context is not valid JSON/],
  ['a context that is no object', `${SEND} --body x --context []`, 2, /not an object/],
  ['a body over the limit', `${SEND} --body @large`, 2, /512 KiB/],
  ['an endless body', `${SEND} --body @/dev/zero`, 2, /512 KiB/],
  ['too many labels', `${SEND} --body x --labels ${many(65)}`, 2, /64 labels/],
  ['too many recipients', `send --thread t --body x --to ${many(1001)}`, 2, /1000 recipients/],
  ['a missing file', `${SEND} --body @nowhere.md`, 2, /"nowhere.md": there is no such file/],
  ['a legacy code page', `${SEND} --body @latin1`, 2, /Save it as UTF-8/],
  ['an unknown kind', `${SEND} --body x --kind rant`, 2, /not a kind.*question/],
  ['an unknown priority', 'list --me bob --priority high', 2, /urgent, normal or low/],
  ['an empty key', `${SEND} --body x --key=`, 2, /--key is empty/],
  ['a bad limit', 'drain --me bob --limit -1', 2, /whole number/],
  ['a duration with no unit', 'watch --me bob --timeout 5', 2, /with its unit/],
  ['a program that does not exist', 'watch --me bob --exec no-such-program', 2, /not a program/],
  ['an unknown flag', `${SEND} --bdy x`, 2, /Did you mean --body/],
  ['an unknown service', 'serve postman', 2, /gateway, ingest, dispatch, delivery/],
  ['a bad handle', 'agent add ../x', 2, /not a handle/],
  ['a taken handle', 'agent add Bob', 1, /bob is taken/],
  ['an agent with no local key', 'list --me dave', 3, /waggle agent add dave/],
  ['a malformed id', 'trace a.b.>', 3, /no message/],
  [
    'an unknown id',
    `reply --me bob --body x --id ${'0'.repeat(16)}-${'0'.repeat(16)}`,
    3,
    /no message/,
  ],
  ['an unknown thread', 'thread --me bob --id nothing', 3, /no thread "nothing"/],
  ['a retry of nothing in particular', 'dlq retry', 2, /--id or --all/],
  ['an unknown dead letter', 'dlq retry --id nope', 3, /not a dead letter/],
])('%s is refused with its cause', async (_, command, exit, message) => {
  const { code, stdout, stderr } = await waggle.run(command);
  expect(stderr).toMatch(message);
  expect({ code, stdout }).toEqual({ code: exit, stdout: '' });
  expect(await waggle.inbox('bob')).toEqual([]);
});

test('with --json an error is JSON too, on standard error', async () => {
  const { stdout, stderr } = await waggle.run('send --to nobody --body x --json');
  expect(stdout).toBe('');
  expect(JSON.parse(stderr)).toEqual({
    code: 'not_found',
    message: expect.stringContaining('nobody'),
  });
});

test.each(['wgl_wrong', 'wgl_wrong\nkey'])(
  'the wrong key %j is refused, and not repeated',
  async (key) => {
    const { code, stderr } = await waggle.run('list', { env: { WAGGLE_KEY: key } });
    expect(code).toBe(1);
    expect(stderr).toMatch(/key is not valid.*WAGGLE_KEY/);
    expect(stderr).not.toContain('wgl_wrong');
    expect(waggle.server.stderr).not.toContain('wgl_');
  },
);

test('the gateway enforces the limits itself', async () => {
  const send = (fields) => waggle.as('alice').bus.send({ to: ['bob'], body: 'x', ...fields });
  await expect(send({ body: 'x'.repeat(524_289) })).rejects.toMatchObject({ code: 'over_limit' });
  await expect(send({ body: 'x'.repeat(5_000_000) })).rejects.toMatchObject({ code: 'over_limit' });
  await expect(send({ contextJson: '{' })).rejects.toMatchObject({ code: 'invalid_input' });
  await expect(send({ priority: 9 })).rejects.toMatchObject({ code: 'invalid_input' });
  await expect(send({ thread: 't', replyTo: 'x' })).rejects.toMatchObject({
    code: 'invalid_input',
  });
});

test('what is refused by default can be asked for', async () => {
  await waggle.json('send --me carol --to carol --allow-self --allow-empty');
  expect(await waggle.inbox('carol')).toMatchObject([
    { sender: 'carol', body: '', thread: 'p2p/carol__carol' },
  ]);
});
