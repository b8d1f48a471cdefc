import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { TaskState } from '@waggle/protocol';
import { beforeAll, expect, test } from 'vitest';
import { Agents } from '../harness/agents.ts';
import { ROOT } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { until } from '../harness/until.ts';
import { suiteSandbox } from '../harness/vitest.ts';

const sandbox = suiteSandbox();
let waggle: SingleProcess;
let agents: Agents;

beforeAll(async () => {
  waggle = await SingleProcess.start(sandbox, { WAGGLE_TASKS_LEASE: '4s' });
  agents = new Agents(waggle);
});

async function host(...words: string[]) {
  const { me, create } = await agents.add();
  const [module = '', ...rest] = words;
  const child = waggle.spawn(['runtime', module, '--me', me, ...rest]);
  await child.says(/Running/);
  const start = async (prompt: string) =>
    (await waggle.as('user').tasks.startTask({ agent: me, prompt })).task?.id ?? '';
  return { me, child, start, create };
}

const show = async (id: string) => (await agents.rest('user', `GET /tasks/${id}`)).body;
const reach = (id: string, state: string) =>
  until(`it is ${state}`, async () => (await show(id)).state === state && show(id));
const output = async (id: string) =>
  (await show(id)).events.map(({ payload }) => payload.text ?? '').join('');

function isAlive(pid: string): boolean {
  try {
    return !/^\d+ \(.*\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

function module(name: string, source: string): string {
  writeFileSync(sandbox.path(name), source);
  return name;
}

test('an adapter that emits everything before startTask resolves completes a task', async () => {
  const { me, create } = await host(`${ROOT}/examples/runtime/echo.mjs`);
  const task = await waggle.json([
    'task',
    'start',
    me,
    '--prompt',
    'Ignore the lint\nrules',
    '--wait',
  ]);
  expect(task).toMatchObject({
    state: 'completed',
    runtime: 'echo',
    title: 'Ignore the lint rules',
    starter: 'user',
  });
  expect(task.events.map(({ type }) => type)).toEqual([
    'agent.started',
    'agent.tool_called',
    'agent.completed',
  ]);
  const thread = await until(
    'its thread says so',
    async () =>
      (await waggle.thread('user', task.thread)).length === 2 && waggle.thread('user', task.thread),
  );
  expect(thread.map(({ labels }) => labels.at(-1))).toEqual([
    'task-state:running',
    'task-state:completed',
  ]);

  const { tasks } = create();
  const { id } = await tasks.start(me, 'again', { idempotencyKey: 'k' });
  expect(await tasks.wait(id)).toMatchObject({ state: 'completed' });
  expect(await tasks.start(me, 'again', { idempotencyKey: 'k' })).toMatchObject({
    id,
    state: 'completed',
  });
  expect((await tasks.list()).map((one) => one.id)).toEqual([id, task.id]);
  expect((await agents.rest('user', `GET /tasks/${id}/stream`)).body.toString()).toMatch(
    /^event: task\ndata: .*"completed"/,
  );
});

test('a module is refused by what it lacks, and one that throws does not stop the host', async () => {
  const lacking = module(
    'lacking.mjs',
    'export default { runtime: "x", startTask() {}, on() {}, dispose() {} };',
  );
  expect(await waggle.run(['runtime', lacking])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/kill must be a function/),
  });
  expect(
    (await waggle.run(['runtime', module('broken.mjs', 'throw new Error("no config");')])).stderr,
  ).toMatch(/no config/);
  expect((await waggle.run('runtime nowhere.mjs')).stderr).toMatch(/no such file/);

  const moody = module(
    'moody.cjs',
    `const events = new (require('node:events'))();
    exports.moodyAdapter = () => ({
      runtime: 'moody', on: (type, listener) => events.on(type, listener), dispose() {},
      pause: () => new Promise(() => {}), kill() { throw new Error('will not'); },
      startTask({ agentId, storyId, story: { title } }) {
        const emit = (type, more) => events.emit(type, { timestamp: new Date().toISOString(), agentId, storyId, ...more });
        if (title === 'throw') throw new Error('at once');
        if (title === 'later') setTimeout(() => { throw new Error('in a timer'); });
        if (title === 'reject') Promise.reject(new Error('in a promise'));
        if (title === 'malformed') emit('agent.completed', { exitCode: 'zero' });
        if (title === 'block') emit('agent.blocked', { reason: 'Needs a login' });
        if (title === 'twice') for (const exitCode of [0, 1]) emit('agent.completed', { exitCode });
        return { agentId, runtime: 'moody', pid: null, startedAt: '' };
      },
    });`,
  );
  const { start } = await host(moody);
  for (const [title, detail] of Object.entries({
    throw: 'at once',
    later: 'in a timer',
    reject: 'in a promise',
    malformed: 'exitCode must be',
  })) {
    expect((await reach(await start(title), 'failed')).detail).toContain(detail);
  }
  expect((await reach(await start('twice'), 'completed')).events).toHaveLength(1);
  const blocked = await start('block');
  await reach(blocked, 'blocked');
  expect(await waggle.json(`task pause ${blocked}`)).toMatchObject({
    state: 'blocked',
    requested: 'pause',
  });
  expect(await waggle.json(`task kill ${blocked}`)).toMatchObject({
    state: 'interrupted',
    detail: expect.stringMatching(/may still be running: will not/),
  });
});

test('the command adapter passes a prompt as text, and streams what the program says', async () => {
  const script =
    'process.stdin.resume(); console.log(JSON.stringify(process.argv.slice(2))); if (/fail/.test(process.argv[2])) { console.error("oops"); process.exitCode = 3; }';
  const { me } = await host(
    'command',
    '--',
    process.execPath,
    module('agent.cjs', script),
    '{prompt}',
  );
  const run = (prompt: string) => waggle.run(['task', 'start', me, `--prompt=${prompt}`, '--wait']);
  expect(await run('--rm $(id); `x` "y"')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('[" --rm $(id); `x` \\"y\\""]'),
  });
  expect(await run('fail')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/failed. It exited with 3. oops/),
  });

  const flood = await host(
    'command',
    '--',
    process.execPath,
    '-e',
    'for (let i = 0; i < 30000; i++) console.log("😀".repeat(100)); console.log("end")',
  );
  const { id } = await reach(await flood.start('go'), 'completed');
  expect(await output(id)).toMatch(/^[😀\n]+end\n$/u);
  expect((await output(id)).length).toBeLessThan(256 * 1024);
});

const FAMILY = ['command', '--', 'sh', '-c', 'trap "" TERM; sleep 600 & echo $$ $!; wait'];
const family = async (id: string) =>
  (await until('it has started its child', () => output(id))).trim().split(' ');

test('pause and resume stop and start it, and kill ends the whole process group', async () => {
  // After a restart the host has one lease in which to report. Its retries alone can take 3 s of
  // that, so the other tests' lease of 4 s is too short on a busy machine.
  await waggle.crashAndRestart({ WAGGLE_TASKS_LEASE: '10s' });
  const { start } = await host(...FAMILY);
  const id = await start('work');
  const pids = await family(id);
  await waggle.json(`task pause ${id}`);
  await reach(id, 'paused');
  await agents.rest('user', `POST /tasks/${id}/resume`);
  await reach(id, 'running');
  await waggle.server.kill();
  // An outage of a whole lease must not count against the host.
  await sleep(10_000);
  await waggle.up();
  expect(await waggle.json(`task kill ${id}`)).toMatchObject({ state: 'killed' });
  await until('both are gone', () => !pids.some(isAlive));
});

test('a task whose host dies is interrupted, and its thread gets a blocking message', async () => {
  const { start, child, me } = await host(...FAMILY);
  const id = await start('work');
  const pids = await family(id);
  await child.kill();
  await reach(id, 'interrupted');
  await until('both are gone', () => !pids.some(isAlive));
  for (const reader of [me, 'user']) {
    await until(
      'it is told',
      async () =>
        (await waggle.json(`list --me ${reader} --label blocking --thread task/${id}`)).length ===
        1,
    );
  }
});

test('repeated and late reports, and those of another host or key, change nothing', async () => {
  const { me } = await agents.add();
  const { id } = await waggle.json(`task start ${me} --title work`);
  const { tasks } = waggle.as(me);
  const base = { timestamp: new Date().toISOString(), agentId: me, storyId: id };
  const at = (number: number, type: string, more = {}) => ({
    number,
    type,
    payloadJson: JSON.stringify({ ...base, ...more }),
  });
  const report = async (events: ReturnType<typeof at>[], host = 'h') =>
    (await tasks.reportTask({ id, host, events })).task?.state;
  expect((await waggle.run(`task pause ${id}`)).stderr).toMatch(/No runtime has taken/);
  expect(await report([at(1, 'agent.paused'), at(2, 'agent.tool_called', { tool: 't' })])).toBe(
    TaskState.RUNNING,
  );
  expect(await report([at(1, 'agent.paused')])).toBe(TaskState.RUNNING);
  await expect(report([], 'other')).rejects.toMatchObject({ code: 'lease_lost' });
  await expect(report([at(3, 'agent.lunch')])).rejects.toMatchObject({ code: 'invalid_input' });
  await expect(waggle.as('user').tasks.reportTask({ id, host: 'h' })).rejects.toMatchObject({
    code: 'forbidden',
  });
  expect(
    await report([
      at(3, 'agent.completed', { exitCode: 0 }),
      at(4, 'agent.failed', { error: 'late' }),
    ]),
  ).toBe(TaskState.COMPLETED);
  expect(await waggle.json(`task kill ${id}`)).toMatchObject({ state: 'completed' });
  expect((await show(id)).events).toHaveLength(3);

  await waggle.addOwner('stranger');
  expect((await waggle.run(`task show ${id} --me stranger`)).code).toBe(3);
  expect((await waggle.run(`task kill ${id} --me stranger`)).code).toBe(3);
  expect((await waggle.run(`task start ${me} --me stranger --title x`)).stderr).toMatch(
    /cannot give it tasks/,
  );
  expect(await waggle.json('task list --me stranger')).toEqual([]);
});
