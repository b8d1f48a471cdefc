import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { Child } from '../harness/child.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';
import { WAGGLE } from '../harness/waggle.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox);
});

let pairs = 0;
/** Two agents that no other test uses, and a quick way for the first to write to the second. */
async function pair() {
  const [a, b] = [`a${++pairs}`, `b${pairs}`];
  await waggle.addAgents(a, b);
  return { a, b, send: (body, fields = {}) => waggle.as(a).bus.send({ to: [b], body, ...fields }) };
}
const bodies = (messages) => messages.map(({ body }) => body);

test('a message has one shape in every command', async () => {
  const { a, b } = await pair();
  const flags =
    '--subject Plan --kind question --priority urgent --labels x,Y --refs r1 --context {"n":[1]}';
  const sent = await waggle.json(`send --me ${a} --to ${b.toUpperCase()} ${flags}`, {
    input: 'Ready?\n',
  });
  const thread = `p2p/${a}__${b}`;
  const { id, conversationId } = sent;
  expect(sent).toEqual({ id, thread, conversationId, to: [b], duplicate: false, held: [] });

  const [listed] = await waggle.json(`list --me ${b}`);
  expect(listed).toEqual({
    id,
    from: a,
    to: [b],
    thread,
    conversationId,
    subject: 'Plan',
    body: 'Ready?\n',
    created: expect.stringMatching(/^\d{4}-.*Z$/),
    kind: 'question',
    priority: 'urgent',
    labels: ['x', 'Y'],
    refs: ['r1'],
    context: { n: [1] },
    attachments: [],
    trust: { score: 1, channel: 1, contact: 1, risk: 0, reasons: [] },
  });
  const { body, ...header } = listed;
  expect(await waggle.json(`watch --me ${b}`)).toEqual({ event: 'existing', messages: [listed] });
  expect(await waggle.json(`drain --me ${b}`)).toEqual({
    drained: [listed],
    count: 1,
    remaining: 0,
  });
  expect(await waggle.json(`read --me ${b} --id ${id}`)).toEqual({ header, body });
  expect(await waggle.json(`list --me ${b} --cur`)).toEqual([listed]);
  expect(await waggle.json(`thread --me ${a} --id ${thread}`)).toEqual([listed]);
  expect(await waggle.json(`thread --id ${conversationId}`)).toEqual([listed]);
});

test('an empty inbox prints nothing for a hook, and empty lists as JSON', async () => {
  const { b } = await pair();
  expect(await waggle.run(`drain --me ${b}`)).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await waggle.json(`drain --me ${b}`)).toEqual({ drained: [], count: 0, remaining: 0 });
  expect(await waggle.json(`list --me ${b}`)).toEqual([]);
});

test('a reply keeps the thread, and names its parent', async () => {
  const { a, b, send } = await pair();
  const { id } = await send('Ready?', {
    thread: `task/${a}`,
    subject: 'Plan',
    kind: 'question',
    labels: ['x'],
  });
  const reply = await waggle.json(`reply --me ${b} --id ${id} --body Yes`);
  await waggle.json(`reply --me ${a} --id ${reply.id} --body Good`);
  expect(await waggle.json(`thread --me ${b} --id task/${a} --limit 2`)).toMatchObject([
    { from: b, to: [a], subject: 'Re: Plan', kind: 'answer', refs: [id], labels: [] },
    { from: a, to: [b], subject: 'Re: Plan', kind: null, refs: [id, reply.id] },
  ]);
});

test('list filters are ANDed, oldest first, and consume nothing', async () => {
  const { a, b, send } = await pair();
  await send('1', { labels: ['x', 'y'], thread: `one-${a}`, kind: 'todo' });
  await send('2', { labels: ['x'], thread: `two-${a}`, priority: 3 });
  await waggle.as('user').bus.send({ to: [b], body: '3', labels: ['x', 'y'] });
  await send('4', { labels: ['X'], thread: `one-${a}` });
  const list = async (flags) => bodies(await waggle.json(`list --me ${b} ${flags}`)).join('');
  expect(await list('--label x --label y')).toBe('13');
  expect(await list(`--label x --from ${a}`)).toBe('12');
  expect(await list(`--thread one-${a}`)).toBe('14');
  expect(await list('--kind todo')).toBe('1');
  expect(await list('--priority urgent')).toBe('2');
  expect(await list('--label x --offset 1 --limit 1')).toBe('2');
  expect(await list('--new')).toBe('1234');
});

test('read handles one message out of order, and only for its recipient', async () => {
  const { a, b, send } = await pair();
  const [, second, third] = [await send('1'), await send('2'), await send('3')];
  await waggle.json(`read --me ${b} --id ${second.id}`);
  await waggle.json(`read --me ${a} --id ${third.id}`);
  expect(bodies(await waggle.json(`list --me ${b} --cur`))).toEqual(['2']);
  expect(bodies((await waggle.json(`drain --me ${b}`)).drained)).toEqual(['1', '3']);
});

test('priority chooses among conversations, and never reorders one', async () => {
  const { a, b, send } = await pair();
  await send('low', { thread: `l-${a}`, priority: 1 });
  await send('normal 1', { thread: `n-${a}` });
  await send('before', { thread: `u-${a}` });
  await send('normal 2', { thread: `m-${a}` });
  await send('urgent', { thread: `u-${a}`, priority: 3 });
  await send('normal 3', { thread: `n-${a}` });
  const first = await waggle.json(`drain --me ${b} --limit 3`);
  expect(first).toMatchObject({ count: 3, remaining: 3 });
  expect(bodies(first.drained)).toEqual(['before', 'urgent', 'normal 1']);
  expect(bodies((await waggle.json(`drain --me ${b}`)).drained)).toEqual([
    'normal 2',
    'normal 3',
    'low',
  ]);
});

test('drain takes 20 by default, and everything, however large, with --limit 0', async () => {
  const { b, send } = await pair();
  const all = Array.from({ length: 430 }, (_, i) =>
    `${i}`.padEnd(i % 50 === 49 ? 524_288 : 1, '.'),
  );
  for (const body of all) await send(body);
  expect(bodies(await waggle.json(`list --me ${b}`))).toEqual(all);
  expect(await waggle.json(`drain --me ${b}`)).toMatchObject({ count: 20, remaining: 410 });
  expect(bodies((await waggle.json(`drain --me ${b} --limit 0`)).drained)).toEqual(all.slice(20));
});

test('concurrent drainers never share a message', async () => {
  const { a, b, send } = await pair();
  await inFlight(20, 200, (i) => send(String(i), { thread: `${a}-${i % 13}` }));
  const drained = [];
  const drainer = async () => {
    for (let remaining = 1; remaining > 0; ) {
      const result = await waggle.json(`drain --me ${b} --limit 25`);
      drained.push(...bodies(result.drained).map(Number));
      ({ remaining } = result);
    }
  };
  await Promise.all([drainer(), drainer(), drainer()]);
  expect(drained.sort((x, y) => x - y)).toEqual([...Array(200).keys()]);
});

test('a closed pipe loses nothing, and spends no attempt', async () => {
  const { b, send } = await pair();
  const { id } = await send('x'.repeat(500_000));
  const piped = ['sh', '-c', `"$0" "$1" drain --me ${b} | head -c 10`, ...WAGGLE];
  expect((await new Child(sandbox, piped, { env: waggle.env }).done).stderr).toMatch(
    /Cannot write the output/,
  );
  expect((await waggle.as(b).bus.takeTurns()).turns).toMatchObject([
    { attempt: 1, messages: [{ id }] },
  ]);
});

test('names and labels with dots, spaces, wildcards and emoji just work', async () => {
  const { a, b } = await pair();
  const names = [
    'a.b.c',
    '*',
    '>',
    'inbound.>',
    'two  words',
    '🐝/ünï',
    '__proto__',
    'p2p/solo',
    '-x',
  ];
  for (const name of names) {
    await waggle.json([
      'send',
      '--me',
      a,
      '--to',
      b,
      '--thread',
      ` ${name} `,
      '--labels',
      name,
      '--body',
      name,
    ]);
  }
  for (const name of names)
    expect(await waggle.thread(b, name)).toMatchObject([
      { thread: name, labels: [name], body: name },
    ]);
  expect(bodies(await waggle.json(['list', '--me', b, '--label', '*']))).toEqual(['*']);
});

test('files saved on Windows arrive as their text, and context keeps every digit', async () => {
  const { a, b } = await pair();
  writeFileSync(sandbox.path('body.md'), '\ufeff# Grüße\r\n\r\n🐝\r\n', 'utf16le');
  writeFileSync(sandbox.path('context.json'), '\ufeff{\r\n  "id": 12345678901234567890\r\n}\r\n');
  await waggle.json(`send --me ${a} --to ${b} --body @body.md --context @context.json`);
  await waggle.json(`send --me ${a} --to ${b} --body @@bob`);
  const { stdout } = await waggle.run(`list --me ${b} --json`);
  expect(bodies(JSON.parse(stdout))).toEqual(['# Grüße\n\n🐝\n', '@bob']);
  expect(stdout).toContain('"id": 12345678901234567890');
});

test("a sender's control characters never reach the terminal raw, and survive in JSON", async () => {
  const { b, send } = await pair();
  const evil = 'x\u001b]0;own\u0007\u009b2J\r\0\u202e\u007f\nalice → bob';
  const fields = {
    subject: evil,
    thread: evil,
    labels: [evil],
    contextJson: JSON.stringify({ evil }),
  };
  const { id, conversationId } = await send(evil, fields);
  const [turn] = (await waggle.as(b).bus.takeTurns()).turns;
  await waggle.as(b).bus.updateTurns({ updates: [{ turnId: turn.id, action: 3, reason: evil }] });
  await send(evil, fields);
  const commands = [
    'list',
    'watch',
    'dlq list',
    `trace ${id}`,
    `read --id ${id}`,
    `thread --id ${conversationId}`,
  ];
  for (const command of [
    ...commands.flatMap((text) => [text, `${text} --json`]),
    `reply --id ${id} --body hi`,
    'drain',
  ]) {
    const { code, stdout } = await waggle.run(`${command} --me ${b}`);
    expect(code).toBe(0);
    expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
    expect(stdout).not.toMatch(/^alice/m);
  }
  expect(await waggle.json(`read --me ${b} --id ${id}`)).toMatchObject({
    body: evil,
    header: { context: { evil } },
  });
});

test('one message reaches several, each with a receipt of its own', async () => {
  const [{ a, b }, { b: c }] = [await pair(), await pair()];
  const { id } = await waggle.json(
    `send --me ${a} --to ${b},${c},${b} --thread team-${a} --body hi`,
  );
  await waggle.json(`drain --me ${b}`);
  const { recipients } = await waggle.json(`trace ${id}`);
  expect(recipients).toMatchObject([
    { handle: b, stage: 'handled', attempts: 1 },
    { handle: c, stage: 'queued', attempts: 0 },
  ]);
  expect(recipients[0].events.map(({ stage }) => stage)).toEqual([
    'accepted',
    'queued',
    'in_progress',
    'handled',
  ]);
});

test('--wait-for ends when the message is handled, dead, or out of time', async () => {
  const { a, b } = await pair();
  const send = (body, wait) =>
    waggle.run(
      `send --me ${a} --to ${b} --body ${body} --wait-for drained --wait-timeout ${wait} --json`,
    );
  const late = await send('late', '200ms');
  expect(late.code).toBe(4);
  expect(await waggle.stage(JSON.parse(late.stdout).id)).toBe('queued');

  waggle.connect(b, {
    maxMessages: 1,
    handle: (turn) => (turn.messages[0].body === 'bad' ? turn.terminate('no good') : undefined),
  });
  expect(await send('good', '60s')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('"handled"'),
  });
  expect(await send('bad', '60s')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/dead for .*no good/),
  });
});

test('who and doctor show a backlog, and whether anyone is listening', async () => {
  const { a, b, send } = await pair();
  for (let i = 0; i < 30; i++) await send('hi');
  await waggle.connect(a).ready;
  const rows = await waggle.json(`who --me ${a}`);
  expect(rows).toContainEqual(
    expect.objectContaining({ handle: a, active: true, backlog: 0, backlogAgeMs: null }),
  );
  expect(rows).toContainEqual(
    expect.objectContaining({
      handle: b,
      active: false,
      backlog: 30,
      backlogAgeMs: expect.any(Number),
    }),
  );
  const { ok, checks } = await waggle.json('doctor');
  expect(ok).toBe(true);
  expect(checks).toContainEqual({
    name: 'backlog',
    status: 'warn',
    detail: expect.stringContaining(`no listener for ${b} (30`),
  });
});
