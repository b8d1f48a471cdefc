import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { AGENT_EVENT_TYPES, type AgentAdapter } from '@waggle/adapter';
import { hasEnded } from '@waggle/api';
import { backoffMs, retryWhileUnavailable, untilAborted } from '@waggle/async';
import type { Client } from '@waggle/client';
import { hasCode, messageOf, taskStateName } from '@waggle/model';
import { Task, TaskState } from '@waggle/protocol';
import { TaskRun, type TaskRunDependencies } from './task-run.ts';

/** How long a stopping host has to kill its tasks and report that. */
const SHUTDOWN_TIMEOUT_MS = 12_000;

export interface HostOptions {
  readonly client: Client;
  readonly adapter: AgentAdapter;
  readonly concurrency: number;
  log(line: string): void;
}

/** Takes an agent's tasks, runs them on an adapter, and forwards their events. Any number may run under one key. */
export class TaskHost {
  /** The tasks on this host, by id. An entry is undefined while its task is being claimed. */
  private readonly runs = new Map<string, TaskRun | undefined>();
  private readonly working = new Set<Promise<void>>();
  private readonly current = new AsyncLocalStorage<TaskRun>();
  private readonly dependencies: TaskRunDependencies;
  private queued: string[] = [];
  private stopping = false;

  constructor(private readonly options: HostOptions) {
    const { client, adapter, log } = options;
    const host = randomUUID();
    const runtime = adapter.runtime.slice(0, 100);
    this.dependencies = {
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
          run?.recordEvent(type, payload);
        });
      } catch (error) {
        log(`The adapter does not take a listener for ${type}: ${messageOf(error)}`);
      }
    }
  }

  /**
   * Handles an uncaught error from the adapter, by failing the task whose async context it came
   * from, if there is one.
   */
  failCurrentTask(error: unknown): void {
    this.options.log(`The adapter threw: ${messageOf(error)}`);
    this.current.getStore()?.fail(`The adapter threw: ${messageOf(error)}`);
  }

  /**
   * Runs tasks until `signal` aborts, then interrupts those still running. Throws if the key is
   * revoked.
   */
  async run(signal: AbortSignal): Promise<void> {
    const { client, adapter, log } = this.options;
    try {
      for (let failures = 0; !signal.aborted; ) {
        try {
          for await (const { tasks } of client.tasks.watchAssignments({}, signal)) {
            failures = 0;
            this.updateAssignments(tasks);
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
      const limit = AbortSignal.timeout(SHUTDOWN_TIMEOUT_MS);
      for (const run of this.runs.values()) void run?.stop(TaskState.INTERRUPTED);
      await untilAborted(Promise.all(this.working), limit).catch(() => undefined);
      await untilAborted((async () => adapter.dispose())(), AbortSignal.timeout(2000)).catch(
        (error: unknown) => log(`The adapter's dispose failed: ${messageOf(error)}`),
      );
    }
  }

  private updateAssignments(tasks: Task[]): void {
    for (const task of tasks) this.runs.get(task.id)?.applyCommand(task);
    this.queued = tasks
      .filter(({ id, state }) => state === TaskState.QUEUED && !this.runs.has(id))
      .map(({ id }) => id);
    this.startQueued();
  }

  private startQueued(): void {
    while (!this.stopping && this.runs.size < this.options.concurrency) {
      const id = this.queued.shift();
      if (!id) return;
      this.runs.set(id, undefined);
      const work = this.take(id).finally(() => {
        this.runs.delete(id);
        this.working.delete(work);
        this.startQueued();
      });
      this.working.add(work);
    }
  }

  private async take(id: string): Promise<void> {
    const { log } = this.options;
    try {
      const task = await retryWhileUnavailable(() =>
        this.dependencies.report({ id, events: [], ended: TaskState.UNSPECIFIED }),
      );
      if (hasEnded(task)) return;
      if (this.stopping)
        return void (await this.dependencies.report({
          id,
          events: [],
          ended: TaskState.INTERRUPTED,
        }));
      const run = new TaskRun(this.dependencies, task);
      this.runs.set(id, run);
      log(`${id}: started`);
      const ended = await this.current.run(run, () => run.run());
      log(`${id}: ${taskStateName(ended?.state ?? 0)}`);
    } catch (error) {
      if (!hasCode(error, 'lease_lost')) log(`${id}: ${messageOf(error)}`);
    }
  }
}
