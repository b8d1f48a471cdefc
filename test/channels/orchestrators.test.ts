import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { jetstream } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { Agents } from '../harness/agents.ts';
import { Child } from '../harness/child.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox, testSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;

beforeAll(async () => {
  writeConfig(sandbox, { relays: { Tester: { via: 'leader', team: 'red' } } });
  waggle = await SingleProcess.start(sandbox);
  agents = new Agents(waggle);
});

const event = (more: object = {}) => ({
  orchestrator: { version: 1, name: 'My CI', transport: 'poll', event: 'built', ...more },
});

describe('the adapter contract', () => {
  test("a raw NATS client's envelope reaches an SDK agent as its own, with unknown fields kept", async () => {
    const agent = await agents.add();
    const { key } = await waggle.json(`adapter add ci --agent ${agent.me}`);
    const nats = await connect({ servers: waggle.natsUrl, user: 'ci', pass: key });
    sandbox.onClose(() => nats.close());
    const publish = (envelope: unknown) =>
      jetstream(nats).publish(
        'adapter.ci.orchestrator',
        typeof envelope === 'string' ? envelope : JSON.stringify(envelope),
      );
    await publish({ ...event(), to: 'user' });
    await publish(event({ version: 2 }));
    await publish(
      JSON.stringify(event({ task: { id: 7, state: 'failed', run: 0 } })).replace(
        '"run":0',
        '"run":12345678901234567890',
      ),
    );
    const [message] = await waggle.inboxOf(agent.me, 1);
    expect(message).toMatchObject({
      sender: agent.me,
      to: [agent.me],
      thread: 'task/7',
      kind: 'todo',
      labels: ['orchestrator', 'orchestrator:My CI', 'task-state:failed', 'blocking'],
      trust: { channel: 0.3 },
    });
    expect(message?.contextJson).toContain('"run":12345678901234567890');
    expect(JSON.stringify(await waggle.json('dlq list'))).toMatch(
      /not granted.*envelope\.orchestrator\.version/,
    );

    const heard: unknown[] = [];
    await agent.start({}, ({ messages }) => void heard.push(...messages.map(({ id }) => id)));
    await agent.reach(message?.id ?? '', 'handled');
    expect(heard).toEqual([message?.id]);
  });

  test('over HTTP, each key reaches only whom it may, and a fault is named by its path', async () => {
    await waggle.addAgents('mine', 'sibling');
    await waggle.json('adapter add hook --agent mine');
    const post = (me: string, body: unknown, headers = {}) =>
      agents.rest(me, 'POST /orchestrator/events', body, headers);
    const first = await post('hook', event(), { 'idempotency-key': 'k' });
    expect(first.body).toMatchObject({ thread: 'orchestrator/My CI', duplicate: false });
    expect((await post('hook', event(), { 'idempotency-key': 'k' })).body).toMatchObject({
      id: first.body.id,
      duplicate: true,
    });
    expect((await post('mine', { ...event(), id: 'k' })).body.duplicate).toBe(false);
    expect((await post('user', { ...event(), to: 'mine' })).status).toBe(200);
    for (const me of ['hook', 'mine'])
      expect((await post(me, { ...event(), to: 'sibling' })).status).toBe(403);
    for (const [body, path] of [
      [{}, 'envelope.orchestrator:'],
      [event({ event: undefined }), 'envelope.orchestrator.event:'],
      [event({ version: '1' }), 'envelope.orchestrator.version:'],
      [event({ task: { id: {} } }), 'envelope.orchestrator.task.id:'],
      ['{', 'not valid JSON'],
    ] as const) {
      expect(await post('mine', body)).toMatchObject({
        status: 400,
        body: { message: expect.stringContaining(path) },
      });
    }
    expect(await waggle.inbox('mine')).toHaveLength(3);

    // An event is no way into another's thread.
    await waggle.json('send --me sibling --to user --thread task/secret --body private');
    expect((await post('mine', event({ task: { id: 'secret' } }))).body.thread).toBe(
      'task/secret@mine',
    );
    expect((await waggle.run('thread --me mine --id task/secret')).code).toBe(3);
  });
});

test('a message for a teammate goes to the leader, and its trace claims no more', async () => {
  await waggle.addAgents('leader', 'outsider', 'second');
  const sent = await waggle.json([
    'send',
    '--me',
    'outsider',
    '--to',
    'tester',
    '--body',
    'Run the\nsuite',
    '--context',
    '{"pr":1}',
  ]);
  expect(await waggle.json('drain --me leader')).toMatchObject({
    drained: [
      {
        to: ['leader'],
        thread: 'swarm/red',
        labels: ['swarm'],
        subject: 'To: tester - Run the suite',
        context: { pr: 1, relay: { to: 'tester', via: 'leader' } },
      },
    ],
  });
  expect(await waggle.json(`trace ${sent.id}`)).toMatchObject({
    relayTo: 'tester',
    recipients: [{ handle: 'leader', stage: 'handled' }],
  });
  expect((await waggle.run(`trace ${sent.id}`)).stdout).toMatch(/not whether it was passed on/);
  expect(
    await waggle.json('send --me second --to Designer --via leader --team red --body hi'),
  ).toMatchObject({ to: ['leader'], thread: 'swarm/red@second' });
  expect((await waggle.run('send --me second --to a,b --via leader --body hi')).code).toBe(2);
});

test("Symphony's hooks, run as Symphony runs them", async () => {
  const own = testSandbox();
  const bus = await SingleProcess.start(own, { WAGGLE_HOME: own.path("it's a $home") });
  await bus.json('agent add coder');
  const file = own.path('WORKFLOW.md');
  const original =
    '---\nhooks:\n  timeout_ms: 9000\n  after_create: |\n    test -z "$(ls -A)" && mkdir sub && cd sub\n  before_run: cd sub; exit 7\n---\nPrompt\n';
  writeFileSync(file, original);
  chmodSync(file, 0o640);
  expect(await bus.json('integration symphony init --me coder --check')).toMatchObject({
    created: false,
    already_ok: false,
  });
  expect(await bus.json('integration symphony init --me coder')).toMatchObject({ created: true });
  expect(await bus.json('integration symphony init --me coder')).toMatchObject({
    already_ok: true,
    hooks_found: true,
  });
  expect(statSync(file).mode & 0o777).toBe(0o640);

  const { hooks } = parse(readFileSync(file, 'utf8').split('---\n')[1] ?? '');
  const cwd = own.path('my "work" space', "ABC-12 it's");
  mkdirSync(cwd, { recursive: true });
  const run = async (hook: string) =>
    (await new Child(own, ['sh', '-lc', hooks[hook]], { cwd, env: { HOME: own.folder } }).done)
      .code;
  expect([await run('after_create'), await run('before_run')]).toEqual([0, 7]);

  // Frozen, then gone. Neither fails or hangs the hook, and nothing is lost or repeated.
  bus.server.pause();
  expect(await run('before_run')).toBe(7);
  await bus.server.stop();
  expect(await run('after_run')).toBe(0);
  await bus.up();
  expect(await run('before_remove')).toBe(0);
  expect(readdirSync(own.path("it's a $home", 'spool', 'symphony', 'coder'))).toEqual([]);
  const thread = await until('it is read', () =>
    bus.json('thread --me coder --id task/abc-12-it-s'),
  );
  expect(
    thread.map(({ subject, priority, labels }) =>
      [subject, priority, ...labels.slice(2)].join(' '),
    ),
  ).toEqual([
    '[symphony] after_create: abc-12-it-s low task-state:created',
    '[symphony] before_run: abc-12-it-s low task-state:running',
    '[symphony] before_run: abc-12-it-s low task-state:running',
    '[symphony] after_run: abc-12-it-s normal',
    '[symphony] before_remove: abc-12-it-s normal task-state:removing',
  ]);
  expect(thread[0].body).toBe(`Event: after_create\nWorkspace: ${cwd}\nIdentifier: abc-12-it-s\n`);

  expect(await bus.json('integration symphony remove')).toMatchObject({ removed: true });
  expect(readFileSync(file, 'utf8')).toBe(original);
  expect((await bus.run('integration symphony init --me coder --workflow none.md')).code).toBe(1);
  expect((await bus.run('integration symphony emit --me coder --event lunch')).code).toBe(2);
});
