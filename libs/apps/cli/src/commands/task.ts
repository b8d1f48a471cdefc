import { type ApiTask, apiTask } from '@waggle/api';
import type { Client } from '@waggle/client';
import { hasCode, LIMITS, WaggleError } from '@waggle/model';
import { Task, TaskState, TaskWish } from '@waggle/protocol';
import type { Command } from 'commander';
import { follow } from '../follow.ts';
import { duration, withListing } from '../input/flags.ts';
import { readText } from '../input/read-text.ts';
import { print, report } from '../output/print.ts';
import { ago, paint, safeLine, safeText, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

/** Longer than a task's host waits for its adapter to kill the task. */
const KILL_WAIT_MS = 10_000;

interface WaitOptions extends SessionOptions {
  wait?: boolean;
  timeout?: number;
}

export function addTaskCommands(program: Command): void {
  const task = program.command('task').description("start and steer tasks on an agent's runtime");
  const withWaitOptions = (command: Command): Command =>
    command
      .option('--wait', 'stream its output until it ends; exit 1 unless it completes')
      .option('--timeout <duration>', 'with --wait: then exit 4 (default: never)', duration);
  withWaitOptions(
    clientCommand(task, 'start [agent]', 'queue a task, which a running `waggle runtime` takes'),
  )
    .option('--agent <handle>', 'the same as the argument (default: yourself)')
    .option(
      '--prompt <text>',
      'the text, @FILE, or - for standard input (default: -, or the title)',
    )
    .option('--title <text>', 'a short name (default: the start of the prompt)')
    .option('--key <key>', 'makes a retry harmless: the same key gives the same one task')
    .action(start);
  withListing(clientCommand(task, 'list', 'list the newest tasks')).action(list);
  withWaitOptions(clientCommand(task, 'show <id>', 'show a task, with its latest events')).action(
    show,
  );
  for (const [name, wish, what] of [
    ['pause', TaskWish.PAUSE, 'ask it to pause, which not every runtime can'],
    ['resume', TaskWish.RESUME, 'ask it to go on'],
    ['kill', TaskWish.KILL, 'end it, with its process group'],
  ] as const) {
    clientCommand(task, `${name} <id>`, what).action((id: string, options: SessionOptions) =>
      sendCommand(id, wish, options),
    );
  }
}

async function start(
  named: string | undefined,
  options: WaitOptions & { agent?: string; prompt?: string; title?: string; key?: string },
): Promise<void> {
  const { title = '', key } = options;
  const prompt = await readText(options.prompt ?? (title ? '' : '-'), 'prompt', LIMITS.promptBytes);
  const { client } = await openSession(options);
  const agent = named ?? options.agent ?? (await client.directory.whoAmI()).profile?.handle;
  const { task = Task.create() } = await client.tasks.startTask({
    agent,
    prompt,
    title,
    idempotencyKey: key,
  });
  if (options.wait) return watch(client, task.id, options);
  await report(
    options,
    apiTask(task),
    () => `${heading(apiTask(task))}\nFollow it with: waggle task show ${task.id} --wait`,
  );
}

async function list(options: SessionOptions & { limit?: number; open?: boolean }): Promise<void> {
  const { client } = await openSession(options);
  const { tasks } = await client.tasks.listTasks({ limit: options.limit, onlyOpen: options.open });
  await report(options, tasks.map(apiTask), () => {
    const rows = tasks.map((task) => [
      task.id,
      task.agent,
      stateText(apiTask(task)),
      ago(task.createdMs),
      safeLine(task.title.slice(0, 60)),
    ]);
    return rows.length > 0
      ? table(rows, ['ID', 'AGENT', 'STATE', 'STARTED', 'TITLE'])
      : 'No tasks. Start one with `waggle task start AGENT --prompt TEXT`.';
  });
}

async function show(id: string, options: WaitOptions): Promise<void> {
  const { client } = await openSession(options);
  const task = apiTask((await client.tasks.getTask({ id })).task ?? Task.create());
  if (options.wait) return watch(client, id, options);
  await report(options, task, () => `${heading(task)}\n${eventsText(task, 0)}`.trimEnd());
}

async function watch(client: Client, id: string, options: WaitOptions): Promise<void> {
  let afterEvent = 0;
  for await (const { task = Task.create() } of follow(
    (signal) => client.tasks.watchTask({ id, afterEvent }, signal),
    options.timeout ?? 0,
    `Task ${id}`,
  )) {
    if (!options.json) await print(eventsText(apiTask(task), afterEvent));
    afterEvent = task.events.at(-1)?.number ?? afterEvent;
  }
  const { task = Task.create() } = await client.tasks.getTask({ id });
  const shown = apiTask(task);
  await report(options, shown, () => heading({ ...shown, detail: '' }));
  if (task.state !== TaskState.COMPLETED)
    throw new WaggleError('failed_precondition', `The task is ${shown.state}. ${shown.detail}`);
}

/** Pauses, resumes or kills a task. The protocol calls such a command a wish. */
async function sendCommand(id: string, wish: TaskWish, options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  let { task = Task.create() } = await client.tasks.steerTask({ id, wish });
  try {
    const updates =
      wish === TaskWish.KILL
        ? follow((signal) => client.tasks.watchTask({ id }, signal), KILL_WAIT_MS, 'It')
        : [];
    for await (const update of updates) task = { ...(update.task ?? task), events: [] };
  } catch (error) {
    // A timeout is no failure: the command is stored, and a host that stays silent loses the task
    // anyway.
    if (!hasCode(error, 'timeout')) throw error;
  }
  await report(options, apiTask(task), () => heading(apiTask(task)));
}

function stateText({ state, requested }: ApiTask): string {
  const isAwaited =
    state === 'paused'
      ? requested !== 'pause'
      : ['running', 'blocked'].includes(state) && requested && requested !== 'resume';
  const colour =
    state === 'completed'
      ? 'green'
      : ['failed', 'interrupted', 'blocked'].includes(state)
        ? 'red'
        : 'yellow';
  return paint(colour, state) + (isAwaited && requested ? ` (asked to ${requested})` : '');
}

function heading(task: ApiTask): string {
  return `${paint('bold', task.id)} on ${task.agent}: ${stateText(task)}\n  ${safeLine(task.title)}${task.detail && `\n  ${safeLine(task.detail)}`}`;
}

function eventsText({ events }: ApiTask, after: number): string {
  const lines = events.map(({ number, type, payload: { text, tool, arg, reason } }, i) => {
    const missed = number - (events[i - 1]?.number ?? after) - 1;
    const gap = missed > 0 ? paint('dim', `[${missed} earlier events are not kept]\n`) : '';
    if (type === 'agent.output') return gap + safeText(String(text));
    const words = [type.replace('agent.', ''), tool, arg, reason].filter(Boolean).join(' ');
    const isMidLine =
      events[i - 1]?.type === 'agent.output' && !String(events[i - 1]?.payload.text).endsWith('\n');
    return `${isMidLine ? '\n' : ''}${gap}${paint('dim', `[${safeLine(words)}]`)}\n`;
  });
  return lines.join('');
}
