/**
 * The state machine of a task.
 *
 *   queued → running ⇄ blocked, paused → completed, failed, killed, interrupted
 *
 * Only the host that took the task may report on it, and each event counts once. Once the task has
 * ended, nothing changes it.
 */

import { hasEnded, taskThread } from '@waggle/api';
import { contentOf } from '@waggle/channels/orchestrator';
import {
  formatDuration,
  handleOf,
  keyedMessageId,
  LIMITS,
  namedConversationId,
  noSuchJob,
  taskStateName,
  WaggleError,
} from '@waggle/model';
import {
  type JobAnswer,
  type JobView,
  Message,
  Post,
  type ReportTaskRequest,
  Role,
  type StoredJob,
  type StoredTask,
  type Task,
  type TaskEvent,
  TaskState,
  TaskWish,
} from '@waggle/protocol';
import type { Action, Job, OrderContext } from '../job.ts';

const KEPT = { events: 500, bytes: 256 * 1024 };
const MAX_QUEUED_MS = 24 * 3_600_000;

/** The state that each event leads to, and which of its fields says why. Output changes nothing. */
const EFFECTS = new Map<string, [TaskState, field?: string]>([
  ['agent.started', [TaskState.RUNNING]],
  ['agent.tool_called', [TaskState.RUNNING]],
  ['agent.blocked', [TaskState.BLOCKED, 'reason']],
  ['agent.paused', [TaskState.PAUSED]],
  ['agent.completed', [TaskState.COMPLETED, 'summary']],
  ['agent.failed', [TaskState.FAILED, 'error']],
]);

export class TaskJob implements Job {
  readonly kind = 'task';

  constructor(
    readonly stored: StoredJob,
    private readonly state: StoredTask,
    private readonly task: Task,
  ) {}

  get isOver(): boolean {
    return hasEnded(this.task);
  }

  get dueMs(): number {
    return this.state.host
      ? this.state.heardMs + this.task.leaseMs
      : this.task.createdMs + MAX_QUEUED_MS;
  }

  get graceMs(): number {
    return this.task.leaseMs;
  }

  begin({ atMs, publishUpdate }: OrderContext): void {
    Object.assign(this.task, {
      id: this.stored.id,
      state: TaskState.QUEUED,
      createdMs: atMs,
      updatedMs: atMs,
    });
    publishUpdate({ awaited: [this.state.agent] });
  }

  apply(action: Action, actor: string, context: OrderContext): Partial<JobAnswer> {
    if (action.$case === 'taskReport') this.applyReport(action.value, actor, context);
    else if (action.$case === 'taskWish') this.steer(action.value, actor, context);
    else if (action.$case === 'tick') this.applyTick(context);
    else throw noSuchJob('task', this.stored.id);
    const withPrompt = action.$case === 'taskReport' && this.state.lastEvent === 0;
    return {
      view: {
        job: {
          $case: 'task',
          value: { ...this.task, events: [], prompt: withPrompt ? this.task.prompt : '' },
        },
      },
    };
  }

  view(detail: 'brief' | 'full'): JobView {
    const { task } = this;
    return {
      job: {
        $case: 'task',
        value:
          detail === 'full'
            ? task
            : { ...task, prompt: '', events: [], detail: task.detail.slice(0, 200) },
      },
    };
  }

  awaits(principal: string): boolean {
    return principal === this.state.agent && (!this.state.host || this.task.wishes > 0);
  }

  toStored(): StoredJob {
    return this.stored;
  }

  private applyReport(
    { host, runtime, events, ended, problem }: ReportTaskRequest,
    actor: string,
    context: OrderContext,
  ): void {
    const { state, task } = this;
    if (actor !== state.agent)
      throw new WaggleError('forbidden', `Only ${task.agent} reports on its tasks.`);
    if (state.host && state.host !== host)
      throw new WaggleError('lease_lost', 'Another host has this task.');
    if (this.isOver) return;
    state.heardMs = context.atMs;
    if (!state.host) {
      [state.host, task.runtime] = [host, runtime];
      this.setState(TaskState.RUNNING, '', context);
    }
    for (const event of events)
      if (event.number > state.lastEvent && !this.isOver) this.record(event, context);
    if (ended === TaskState.KILLED) this.setState(ended, 'It was killed.', context);
    else if (ended === TaskState.INTERRUPTED)
      this.setState(ended, problem || 'Its host was stopped.', context);
    if (events.length > 0) context.publishUpdate({});
  }

  private record(event: TaskEvent, context: OrderContext): void {
    const { events } = this.task;
    this.state.lastEvent = event.number;
    events.push(event);
    let size = events.reduce((sum, { payloadJson }) => sum + Buffer.byteLength(payloadJson), 0);
    while (events.length > KEPT.events || size > KEPT.bytes)
      size -= Buffer.byteLength(events.shift()?.payloadJson ?? '');

    const [state, field] = EFFECTS.get(event.type) ?? [];
    if (!state) return;
    const payload = JSON.parse(event.payloadJson);
    const detail = field ? String(payload[field] ?? '') : '';
    if (state === TaskState.COMPLETED && payload.exitCode)
      this.setState(TaskState.FAILED, `It exited with ${payload.exitCode}. ${detail}`, context);
    else this.setState(state, detail, context);
  }

  private steer(wish: TaskWish, actor: string, context: OrderContext): void {
    const { task, state } = this;
    if (this.isOver || task.wish === TaskWish.KILL) return;
    if (!state.host && wish !== TaskWish.KILL)
      throw new WaggleError(
        'failed_precondition',
        'No runtime has taken the task yet. It can only be killed.',
      );
    task.wish = wish;
    task.wishes++;
    if (state.host) context.publishUpdate({ awaited: [state.agent] });
    else this.setState(TaskState.KILLED, `${handleOf(actor)} killed it before it began.`, context);
  }

  private applyTick(context: OrderContext): void {
    if (context.atMs < this.dueMs) return;
    if (this.state.host)
      this.setState(
        TaskState.INTERRUPTED,
        `Its host was silent for ${formatDuration(this.task.leaseMs)}.`,
        context,
      );
    else
      this.setState(
        TaskState.FAILED,
        `No runtime took it within ${formatDuration(MAX_QUEUED_MS)}.`,
        context,
      );
  }

  private setState(next: TaskState, detail: string, context: OrderContext): void {
    const { task } = this;
    // A process that is being killed tends to report a failure on its way out.
    const state =
      task.wish === TaskWish.KILL && next === TaskState.FAILED ? TaskState.KILLED : next;
    const why = detail.trim().slice(0, LIMITS.descriptionLength);
    if (this.isOver || (state === task.state && why === task.detail)) return;
    Object.assign(task, { state, detail: why, updatedMs: context.atMs });
    context.publishUpdate({});
    this.postStateChange(context);
  }

  private postStateChange({ atMs, submit }: OrderContext): void {
    const { task, state, stored } = this;
    const name = taskStateName(task.state);
    const content = contentOf({
      version: 1,
      name: 'runtime',
      transport: task.runtime || 'none',
      event: `task_${name}`,
      task: {
        id: task.id,
        prompt: task.title,
        state: name,
        agent_id: task.agent,
        detail: task.detail || undefined,
      },
    });
    const thread = taskThread(task.id);
    const conversationId = namedConversationId(stored.owner, thread);
    const message = Message.create({
      ...content,
      body: content.body + (task.detail && `\n${task.detail}\n`),
      id: keyedMessageId(conversationId, state.agent, `task ${task.createdMs} ${++state.messages}`),
      sender: task.agent,
      senderRole: Role.ADAPTER,
      conversationId,
      thread,
      createdMs: atMs,
    });
    const value = Post.create({
      message,
      sender: state.agent,
      recipients: [...new Set([state.agent, stored.starter])],
      // `charter` is the conversation's header, and `cue` this message's position in the task.
      charter: { thread, owner: stored.owner },
      cue: { epoch: task.createdMs, serial: state.messages },
    });
    submit(conversationId, { $case: 'post', value });
  }
}
