import { runBridge } from '@waggle/kanban';
import { beforeAll, expect, test } from 'vitest';
import { KanbanServer } from '../harness/kanban-server.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { linesOf, sharedData, suiteSandbox, testSandbox } from '../harness/vitest.ts';
import { writeConfig } from '../harness/waggle.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let configured: KanbanServer;

beforeAll(async () => {
  configured = await KanbanServer.start(sandbox, 'site');
  writeConfig(sandbox, {
    channels: {
      board: {
        type: 'kanban',
        agent: 'served',
        url: configured.url,
        workspaceId: 'site',
        reconnect: '20ms',
      },
    },
  });
  waggle = await SingleProcess.start(sandbox);
});

async function bridge(me: string, kanban: KanbanServer) {
  const child = waggle.spawn([
    'integration',
    'kanban',
    'bridge',
    '--me',
    me,
    '--url',
    kanban.url,
    '--reconnect',
    '20ms',
  ]);
  await child.says(/Following/, 'stderr');
  return child;
}

const subjects = async (me: string, count: number) =>
  (await waggle.inboxOf(me, count)).map(({ subject }) => subject.replace('[kanban] ', ''));

test('a recorded session gives exactly its messages, on which list, thread and reply work', async (context) => {
  const frames = linesOf(sharedData(context, 'kanban/frames.jsonl'));
  const kanban = await KanbanServer.start(testSandbox(), 'demo-repo');
  await waggle.addAgents('recorded');
  await bridge('recorded', kanban);
  for (const frame of frames) kanban.play(frame);
  kanban.session('last', 'running');
  await waggle.inboxOf('recorded', 6);
  const all = await waggle.json('list --me recorded');
  expect(
    all.map(({ thread, kind, priority, labels }) =>
      [thread, kind, priority, ...labels.slice(2)].join(' '),
    ),
  ).toEqual([
    'task/e549a status low task-state:running',
    'task/e549a todo normal task-state:awaiting_review handoff',
    'task/e549a status low task-state:running',
    'task/e549a todo normal task-state:awaiting_review blocking',
    'task/7e8e3 status low task-state:running',
    'task/last status low task-state:running',
  ]);
  const [handoff, ...others] = await waggle.json(
    'list --me recorded --label orchestrator:kanban --label handoff',
  );
  expect(others).toEqual([]);
  expect(handoff).toMatchObject({
    from: 'recorded',
    to: ['recorded'],
    subject: expect.stringMatching(/^\[kanban\] review: Fix the parser and a/),
  });
  expect(handoff.context.orchestrator).toMatchObject({
    version: 1,
    transport: 'bridge',
    workspace: { id: 'demo-repo' },
    task: { review_reason: 'hook', agent_id: 'claude' },
  });
  await waggle.json(`reply --me recorded --id ${handoff.id} --body Approved`);
  expect((await waggle.json('thread --me recorded --id task/e549a')).at(-1)).toMatchObject({
    body: 'Approved',
    refs: [handoff.id],
  });
});

test('and the same when the connection drops after any frame, whether or not the next is missed', async (context) => {
  const frames = linesOf(sharedData(context, 'kanban/frames.jsonl'));
  const replay = async (dropAfter: number, missed: number) => {
    const kanban = await KanbanServer.start(testSandbox(), 'demo-repo');
    const said: string[] = [];
    const stop = new AbortController();
    const running = runBridge({
      url: kanban.url,
      reconnectMs: 1,
      signal: stop.signal,
      load: async () => undefined,
      save: async () => undefined,
      deliver: async (json) => {
        const { id, state, review_reason: reason } = JSON.parse(json).orchestrator.task;
        said.push(`${id} ${reason === 'error' ? 'crashed' : state}`);
      },
      onConnected: () => undefined,
      onProblem: () => undefined,
    });
    await kanban.connected();
    for (const [i, frame] of frames.entries()) {
      kanban.play(frame);
      if (i === dropAfter) kanban.drop();
      if (i === dropAfter + missed) await kanban.connected();
    }
    await kanban.connected();
    kanban.session('last', 'running');
    await until('it has all been read', () => said.at(-1) === 'last running');
    stop.abort();
    await running;
    return said.slice(0, -1);
  };
  for (const i of frames.keys()) {
    for (const missed of [0, 1]) {
      expect(await replay(i, missed), `after frame ${i}, missing ${missed}`).toEqual([
        'e549a running',
        'e549a awaiting_review',
        'e549a running',
        'e549a crashed',
        '7e8e3 running',
      ]);
    }
  }
});

test('one message for each real change, across a restart of the bridge and of the bus', async () => {
  const kanban = await KanbanServer.start(testSandbox(), 'app');
  await waggle.addAgents('bob');
  kanban.cards({ in_progress: { old: 'Old', t1: 'One', t2: 'Two' } });
  kanban.session('old', 'awaiting_review');
  const first = await bridge('bob', kanban);
  const turn = (number: number) => ({
    reviewReason: 'hook',
    latestTurnCheckpoint: { turn: number },
  });
  const ready = (taskId: string) =>
    kanban.play({ type: 'task_ready_for_review', workspaceId: 'app', taskId });
  for (const noise of [
    '{',
    'null',
    { type: 'error', message: 'x' },
    { type: 'task_sessions_updated' },
  ])
    kanban.play(noise);
  kanban.session('__home_terminal__', 'running');
  kanban.session('t1', 'running', turn(1));
  kanban.session('t1', 'running', turn(1));
  // The summary first, then the other signal, then the summary again with its checkpoint.
  kanban.session('t1', 'awaiting_review', turn(1));
  ready('t1');
  kanban.session('t1', 'awaiting_review', turn(2));
  ready('t2');
  expect(await subjects('bob', 3)).toEqual(['running: One', 'review: One', 'review: Two']);

  expect((await first.stop()).code).toBe(0);
  kanban.session('t1', 'running', turn(2));
  kanban.session('t1', 'awaiting_review', turn(3));
  await bridge('bob', kanban);
  await waggle.inboxOf('bob', 4);
  await waggle.server.stop();
  kanban.session('t2', 'interrupted');
  kanban.cards({ trash: { t1: 'One' }, in_progress: { t2: 'Two' } });
  kanban.session('t1', 'failed');
  await waggle.up();
  expect((await subjects('bob', 5)).slice(3)).toEqual(['review: One', 'interrupted: Two']);
  expect(kanban.requests[0]).toBe('/api/runtime/ws');

  // Another board's task of the same id gets a thread of its own.
  const other = await KanbanServer.start(testSandbox(), 'docs');
  await bridge('bob', other);
  other.session('t1', 'running');
  expect((await waggle.inboxOf('bob', 6)).at(-1)?.thread).toBe('task/t1@docs');
});

test('a wrong workspace is an error', async () => {
  const kanban = await KanbanServer.start(testSandbox(), 'app');
  const { code, stderr } = await waggle.run([
    'integration',
    'kanban',
    'bridge',
    '--url',
    kanban.url,
    '--workspace-id',
    'ap',
  ]);
  expect({ code, stderr }).toEqual({
    code: 3,
    stderr: 'waggle: Kanban has no workspace "ap". It has: "app".\n',
  });
});

test('ingest runs the same bridge from configuration, and remembers across a crash', async () => {
  await waggle.addAgents('served');
  await configured.connected();
  configured.cards({ in_progress: { s1: 'Update the system prompt' } });
  configured.session('s1', 'running');
  await waggle.inboxOf('served', 1);
  await waggle.server.kill();
  configured.session('s1', 'awaiting_review', { reviewReason: 'error' });
  await waggle.up();
  expect(await subjects('served', 2)).toEqual([
    'running: Update the system prompt',
    'failed: Update the system prompt',
  ]);
});
