/** Runs any command-line agent, once for each task, with no shell. */
import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type {
  AgentAdapter,
  AgentEventBase,
  AgentEventPayloadMap,
  AgentEventType,
  TaskContext,
  TaskHandle,
} from '@waggle/adapter';
import { stopWithParent } from '@waggle/home';

const PLACEHOLDER = '{prompt}';
const KILL_GRACE_MS = 3000;
/**
 * How long to wait for output after the exit. A process that has left the group may hold the pipes
 * open for ever.
 */
const LAST_OUTPUT_MS = 1000;
const SUMMARY_LENGTH = 1000;

type Emit = <E extends AgentEventType>(
  type: E,
  fields: Omit<AgentEventPayloadMap[E], keyof AgentEventBase>,
) => void;

export function commandAdapter([program = '', ...args]: string[]): AgentAdapter {
  const events = new EventEmitter();
  const killDeadlines = new WeakMap<ChildProcess, number>();
  const running = new Map<
    TaskHandle,
    { child: ChildProcess; emit: Emit; exited: Promise<unknown> }
  >();

  async function startTask({ agentId, storyId, story }: TaskContext): Promise<TaskHandle> {
    const emit: Emit = (type, fields) =>
      void events.emit(type, { timestamp: new Date().toISOString(), agentId, storyId, ...fields });
    const env = { ...process.env, WAGGLE_ME: agentId, WAGGLE_TASK_ID: storyId };
    // A detached child leads its own process group, which includes whatever it starts.
    const child = spawn(program, withPrompt(args, story.description), { env, detached: true });
    await once(child, 'spawn');
    const pid = child.pid ?? 0;
    stopWithParent(child, -pid, 'KILL');
    child.stdin
      .on('error', () => undefined)
      .end(args.includes(PLACEHOLDER) ? '' : story.description);
    const handle = { agentId, runtime: 'command', pid, startedAt: new Date().toISOString() };
    emit('agent.started', { runtime: handle.runtime, pid });

    const tails = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text: string) => {
        tails[stream] = (tails[stream] + text).slice(-SUMMARY_LENGTH);
        emit('agent.output', { stream, text });
      });
    }
    const closed = new Promise((resolve) => child.once('close', resolve));
    const exited = once(child, 'exit').then(async ([code, signal]) => {
      // During a kill, the child's own children also get the rest of the grace period.
      while (performance.now() < (killDeadlines.get(child) ?? 0) && signalGroup(child, 0))
        await sleep(20);
      signalGroup(child, 'SIGKILL');
      running.delete(handle);
      await Promise.race([closed, sleep(LAST_OUTPUT_MS)]);
      child.stdout.destroy();
      child.stderr.destroy();
      if (code === null) emit('agent.failed', { error: `It was ended by ${signal}.` });
      else
        emit('agent.completed', {
          exitCode: code,
          summary: ((code !== 0 && tails.stderr) || tails.stdout).trim(),
        });
    });
    running.set(handle, { child, emit, exited });
    return handle;
  }

  async function kill(handle: TaskHandle): Promise<void> {
    const { child, exited } = running.get(handle) ?? {};
    if (!child) return;
    killDeadlines.set(child, performance.now() + KILL_GRACE_MS);
    signalGroup(child, 'SIGTERM');
    signalGroup(child, 'SIGCONT');
    const timer = setTimeout(signalGroup, KILL_GRACE_MS, child, 'SIGKILL');
    await exited;
    clearTimeout(timer);
  }

  return {
    runtime: 'command',
    startTask,
    kill,
    async pause(handle) {
      const task = running.get(handle);
      if (task && signalGroup(task.child, 'SIGSTOP')) task.emit('agent.paused', {});
    },
    async resume(handle) {
      const task = running.get(handle);
      if (task && signalGroup(task.child, 'SIGCONT'))
        task.emit('agent.started', { runtime: handle.runtime, pid: handle.pid });
    },
    on(type, listener) {
      events.on(type, listener);
      return () => events.off(type, listener);
    },
    async dispose() {
      await Promise.all(Array.from(running.keys(), kill));
    },
  };
}

/** A prompt that starts with a dash gets a space first, so that it cannot pass for a flag. */
function withPrompt(args: string[], prompt: string): string[] {
  return args.map((arg, i) =>
    arg !== PLACEHOLDER
      ? arg
      : prompt.startsWith('-') && !args.slice(0, i).includes('--')
        ? ` ${prompt}`
        : prompt,
  );
}

function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  try {
    return !!pid && process.kill(-pid, signal);
  } catch {
    return false; // No process is left in the group.
  }
}
