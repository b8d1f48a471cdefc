import { setTimeout as sleep } from 'node:timers/promises';
import {
  type AgentAdapter,
  type AgentEventType,
  type TaskHandle,
  validateEventPayload,
} from '@waggle/adapter';
import { hasEnded } from '@waggle/api';
import { Alarm, backoffMs, untilAborted } from '@waggle/async';
import { hasCode, messageOf } from '@waggle/model';
import { type ReportTaskRequest, type Task, TaskState, TaskWish } from '@waggle/protocol';
import { EventBuffer } from './event-buffer.ts';

/** How long to wait for an adapter to kill its task. */
const KILL_TIMEOUT_MS = 8000;
/**
 * A disconnected host cannot tell whether the bus is down or has given up on its task, so it stops
 * the task after this long.
 */
const MAX_DISCONNECTED_MS = 5 * 60_000;
/** A short wait before each report, so that a burst of output goes in one. */
const BATCH_MS = 20;

export interface TaskRunDependencies {
  readonly adapter: AgentAdapter;
  report(
    report: Pick<ReportTaskRequest, 'id' | 'events' | 'ended'> & { problem?: string },
  ): Promise<Task>;
  log(line: string): void;
}

/**
 * Runs one task on this host, from its start until the bus has stored its end. Nothing that the
 * adapter does can hang it.
 */
export class TaskRun {
  private readonly events = new EventBuffer();
  private readonly alarm = new Alarm(new AbortController().signal);
  private handle: Promise<TaskHandle | undefined> = Promise.resolve(undefined);
  private ending: Promise<void> | undefined;
  private ended: TaskState = TaskState.UNSPECIFIED;
  private problem = '';
  private appliedCommands = 0;

  constructor(
    private readonly dependencies: TaskRunDependencies,
    private readonly task: Task,
  ) {}

  /** Resolves to the task as it ended. */
  async run(): Promise<Task | undefined> {
    const { id, agent, title, prompt } = this.task;
    const start = async (): Promise<TaskHandle> =>
      this.dependencies.adapter.startTask({
        agentId: agent,
        storyId: id,
        story: { id, title, description: prompt },
      });
    this.handle = start().catch(
      (error: unknown) => void this.fail(`It could not be started: ${messageOf(error)}`),
    );
    this.applyCommand(this.task);
    try {
      return await this.forward();
    } finally {
      if (!this.events.isClosed) await this.stop(TaskState.INTERRUPTED);
      await this.ending;
    }
  }

  recordEvent(type: AgentEventType, payload: unknown): void {
    try {
      // The payload is validated after a round trip through JSON, which is how the gateway will see
      // it.
      this.events.add(
        type,
        validateEventPayload(type, JSON.parse(JSON.stringify(payload) ?? 'null')),
      );
    } catch (error) {
      // An invalid final event fails the task, which would otherwise never end.
      if (type === 'agent.completed' || type === 'agent.failed') this.fail(messageOf(error));
      else this.dependencies.log(`${this.task.id}: dropped an event. ${messageOf(error)}`);
    }
    this.alarm.ring();
  }

  fail(error: string): void {
    if (this.events.isClosed) return;
    this.recordEvent('agent.failed', {
      timestamp: new Date().toISOString(),
      agentId: this.task.agent,
      storyId: this.task.id,
      error,
    });
    void this.stop(TaskState.UNSPECIFIED);
  }

  /**
   * Carries out the latest pause, resume or kill, if it is new. The protocol calls such a command a
   * `wish`, and `wishes` counts them.
   */
  applyCommand({ wish, wishes }: Task): void {
    if (wishes <= this.appliedCommands) return;
    this.appliedCommands = wishes;
    if (wish === TaskWish.KILL) void this.stop(TaskState.KILLED);
    else void this.call(wish === TaskWish.PAUSE ? 'pause' : 'resume');
  }

  stop(as: TaskState): Promise<void> {
    this.ending ??= (async () => {
      const isOver = this.events.isClosed;
      // Events that the adapter emits while it is being killed must not decide how the task ended.
      this.events.isClosed = true;
      const problem = await untilAborted(
        this.call('kill'),
        AbortSignal.timeout(KILL_TIMEOUT_MS),
      ).catch(() => 'it did not return');
      if (problem)
        this.problem = `The adapter's kill failed, so it may still be running: ${problem}`;
      if (!isOver) this.ended = problem ? TaskState.INTERRUPTED : as;
      this.alarm.ring();
    })();
    return this.ending;
  }

  /** Calls the adapter, and resolves to the error's text if the call failed. */
  private async call(method: 'pause' | 'resume' | 'kill'): Promise<string | undefined> {
    const { adapter, log } = this.dependencies;
    try {
      const handle = await this.handle;
      if (!adapter[method])
        log(`${this.task.id}: ${adapter.runtime} cannot ${method}, so it goes on as it is.`);
      else if (handle) await adapter[method](handle);
      return undefined;
    } catch (error) {
      log(`${this.task.id}: the adapter's ${method} failed: ${messageOf(error)}`);
      return messageOf(error) || 'it threw';
    }
  }

  /** Reports events to the bus until the task ends. An empty report is the host's heartbeat. */
  private async forward(): Promise<Task | undefined> {
    const { id, leaseMs } = this.task;
    for (let failures = 0, lastReportAt = performance.now(); ; ) {
      if (this.events.isEmpty && !this.ended) await this.alarm.wait(leaseMs / 4);
      await sleep(failures > 0 ? backoffMs(failures, 100, leaseMs / 4) : BATCH_MS);
      const events = this.events.next();
      try {
        const task = await this.dependencies.report({
          id,
          events,
          problem: this.problem,
          ended: events.length === 0 ? this.ended : TaskState.UNSPECIFIED,
        });
        if (hasEnded(task)) return task;
        this.events.confirm(events.at(-1)?.number ?? 0);
        this.applyCommand(task);
        [failures, lastReportAt] = [0, performance.now()];
      } catch (error) {
        if (
          !(['unavailable', 'overloaded', 'store_full', 'internal'] as const).some((code) =>
            hasCode(error, code),
          )
        )
          throw error;
        if (performance.now() - lastReportAt > Math.max(leaseMs, MAX_DISCONNECTED_MS)) throw error;
        failures++;
      }
    }
  }
}
