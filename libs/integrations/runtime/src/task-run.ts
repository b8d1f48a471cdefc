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

/** An adapter that has not killed its task by then is not waited for. */
const KILL_MS = 8000;
/** A host cannot tell a bus that is down from one that has given its task up, so in the end it stops. */
const CUT_OFF_MS = 5 * 60_000;
/** Lets a burst of output go in one report. */
const GATHER_MS = 20;

export interface Line {
  readonly adapter: AgentAdapter;
  report(
    report: Pick<ReportTaskRequest, 'id' | 'events' | 'ended'> & { problem?: string },
  ): Promise<Task>;
  log(line: string): void;
}

/** One task on this host, from starting it to having its end on the bus. Nothing that the adapter does can hang it. */
export class TaskRun {
  private readonly events = new EventBuffer();
  private readonly alarm = new Alarm(new AbortController().signal);
  private handle: Promise<TaskHandle | undefined> = Promise.resolve(undefined);
  private ending: Promise<void> | undefined;
  private ended: TaskState = TaskState.UNSPECIFIED;
  private problem = '';
  private wishes = 0;

  constructor(
    private readonly line: Line,
    private readonly task: Task,
  ) {}

  /** Resolves to the task as it ended. */
  async run(): Promise<Task | undefined> {
    const { id, agent, title, prompt } = this.task;
    const start = async (): Promise<TaskHandle> =>
      this.line.adapter.startTask({
        agentId: agent,
        storyId: id,
        story: { id, title, description: prompt },
      });
    this.handle = start().catch(
      (error: unknown) => void this.fail(`It could not be started: ${messageOf(error)}`),
    );
    this.obey(this.task);
    try {
      return await this.forward();
    } finally {
      if (!this.events.isClosed) await this.stop(TaskState.INTERRUPTED);
      await this.ending;
    }
  }

  hear(type: AgentEventType, payload: unknown): void {
    try {
      // As the gateway will see it.
      this.events.add(
        type,
        validateEventPayload(type, JSON.parse(JSON.stringify(payload) ?? 'null')),
      );
    } catch (error) {
      // Without its last event the task would never end.
      if (type === 'agent.completed' || type === 'agent.failed') this.fail(messageOf(error));
      else this.line.log(`${this.task.id}: dropped an event. ${messageOf(error)}`);
    }
    this.alarm.ring();
  }

  fail(error: string): void {
    if (this.events.isClosed) return;
    this.hear('agent.failed', {
      timestamp: new Date().toISOString(),
      agentId: this.task.agent,
      storyId: this.task.id,
      error,
    });
    void this.stop(TaskState.UNSPECIFIED);
  }

  obey({ wish, wishes }: Task): void {
    if (wishes <= this.wishes) return;
    this.wishes = wishes;
    if (wish === TaskWish.KILL) void this.stop(TaskState.KILLED);
    else void this.call(wish === TaskWish.PAUSE ? 'pause' : 'resume');
  }

  stop(as: TaskState): Promise<void> {
    this.ending ??= (async () => {
      const isOver = this.events.isClosed;
      // What it says on its way out is not how it ended.
      this.events.isClosed = true;
      const problem = await untilAborted(this.call('kill'), AbortSignal.timeout(KILL_MS)).catch(
        () => 'it did not return',
      );
      if (problem)
        this.problem = `The adapter's kill failed, so it may still be running: ${problem}`;
      if (!isOver) this.ended = problem ? TaskState.INTERRUPTED : as;
      this.alarm.ring();
    })();
    return this.ending;
  }

  /** Resolves to what went wrong, if anything did. */
  private async call(method: 'pause' | 'resume' | 'kill'): Promise<string | undefined> {
    const { adapter, log } = this.line;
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

  /** A report with nothing in it still says that the host is alive. */
  private async forward(): Promise<Task | undefined> {
    const { id, leaseMs } = this.task;
    for (let failures = 0, heardAt = performance.now(); ; ) {
      if (this.events.isEmpty && !this.ended) await this.alarm.wait(leaseMs / 4);
      await sleep(failures > 0 ? backoffMs(failures, 100, leaseMs / 4) : GATHER_MS);
      const events = this.events.next();
      try {
        const task = await this.line.report({
          id,
          events,
          problem: this.problem,
          ended: events.length === 0 ? this.ended : TaskState.UNSPECIFIED,
        });
        if (hasEnded(task)) return task;
        this.events.confirm(events.at(-1)?.number ?? 0);
        this.obey(task);
        [failures, heardAt] = [0, performance.now()];
      } catch (error) {
        if (
          !(['unavailable', 'overloaded', 'store_full', 'internal'] as const).some((code) =>
            hasCode(error, code),
          )
        )
          throw error;
        if (performance.now() - heardAt > Math.max(leaseMs, CUT_OFF_MS)) throw error;
        failures++;
      }
    }
  }
}
