import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { AGENT_EVENT_TYPES, type AgentAdapter } from '@waggle/adapter';
import { hasEnded } from '@waggle/api';
import { backoffMs, retryWhileUnavailable, untilAborted } from '@waggle/async';
import type { Client } from '@waggle/client';
import { hasCode, messageOf, taskStateName } from '@waggle/model';
import { Task, TaskState } from '@waggle/protocol';
import { type Line, TaskRun } from './task-run.ts';

/** For killing its tasks and saying so, when it is told to stop. */
const GOODBYE_MS = 12_000;

export interface HostOptions {
  readonly client: Client;
  readonly adapter: AgentAdapter;
  readonly concurrency: number;
  log(line: string): void;
}

/** Takes an agent's tasks, runs them on an adapter, and forwards their events. Any number may run under one key. */
export class TaskHost {
  /** Undefined while it is being claimed. */
  private readonly runs = new Map<string, TaskRun | undefined>();
  private readonly working = new Set<Promise<void>>();
  private readonly current = new AsyncLocalStorage<TaskRun>();
  private readonly line: Line;
  private queued: string[] = [];
  private stopping = false;

  constructor(private readonly options: HostOptions) {
    const { client, adapter, log } = options;
    const host = randomUUID();
    const runtime = adapter.runtime.slice(0, 100);
    this.line = {
      adapter,
      log,
      report: async (report) =>
        (await client.tasks.reportTask({ ...report, host, runtime })).task ?? Task.create(),
    };
    for (const type of AGENT_EVENT_TYPES) {
      try {
        adapter.on(type, (payload) => {
          const run =
            this.runs.get(payload?.storyId) ??
            (payload?.storyId ? undefined : this.current.getStore());
          run?.hear(type, payload);
        });
      } catch (error) {
        log(`The adapter does not take a listener for ${type}: ${messageOf(error)}`);
      }
    }
  }

  /** For an error that the adapter let escape. It fails the task that it came from, if that can be told. */
  blame(error: unknown): void {
    this.options.log(`The adapter threw: ${messageOf(error)}`);
    this.current.getStore()?.fail(`The adapter threw: ${messageOf(error)}`);
  }

  /** Returns after the signal, once its tasks are interrupted. Throws if its key is revoked. */
  async run(signal: AbortSignal): Promise<void> {
    const { client, adapter, log } = this.options;
    try {
      for (let failures = 0; !signal.aborted; ) {
        try {
          for await (const { tasks } of client.tasks.watchAssignments({}, signal)) {
            failures = 0;
            this.consider(tasks);
          }
        } catch (error) {
          if (signal.aborted) break;
          if (!hasCode(error, 'unavailable')) throw error;
          if (failures++ === 0) log(`${messageOf(error)} Waiting for it.`);
        }
        await sleep(backoffMs(failures + 1, 100, 2000), undefined, { signal }).catch(
          () => undefined,
        );
      }
    } finally {
      this.stopping = true;
      const limit = AbortSignal.timeout(GOODBYE_MS);
      for (const run of this.runs.values()) void run?.stop(TaskState.INTERRUPTED);
      await untilAborted(Promise.all(this.working), limit).catch(() => undefined);
      await untilAborted((async () => adapter.dispose())(), AbortSignal.timeout(2000)).catch(
        (error: unknown) => log(`The adapter's dispose failed: ${messageOf(error)}`),
      );
    }
  }

  private consider(tasks: Task[]): void {
    for (const task of tasks) this.runs.get(task.id)?.obey(task);
    this.queued = tasks
      .filter(({ id, state }) => state === TaskState.QUEUED && !this.runs.has(id))
      .map(({ id }) => id);
    this.fill();
  }

  private fill(): void {
    while (!this.stopping && this.runs.size < this.options.concurrency) {
      const id = this.queued.shift();
      if (!id) return;
      this.runs.set(id, undefined);
      const work = this.take(id).finally(() => {
        this.runs.delete(id);
        this.working.delete(work);
        this.fill();
      });
      this.working.add(work);
    }
  }

  private async take(id: string): Promise<void> {
    const { log } = this.options;
    try {
      const task = await retryWhileUnavailable(() =>
        this.line.report({ id, events: [], ended: TaskState.UNSPECIFIED }),
      );
      if (hasEnded(task)) return;
      if (this.stopping)
        return void (await this.line.report({ id, events: [], ended: TaskState.INTERRUPTED }));
      const run = new TaskRun(this.line, task);
      this.runs.set(id, run);
      log(`${id}: started`);
      const ended = await this.current.run(run, () => run.run());
      log(`${id}: ${taskStateName(ended?.state ?? 0)}`);
    } catch (error) {
      if (!hasCode(error, 'lease_lost')) log(`${id}: ${messageOf(error)}`);
    }
  }
}
