import { taskStateName, taskWishName } from '@waggle/model';
import { type Task, TaskState } from '@waggle/protocol';

export const TASK_STATES = [
  'queued',
  'running',
  'blocked',
  'paused',
  'completed',
  'failed',
  'killed',
  'interrupted',
] as const;

/** A task as the command line, REST and the SDK show it. */
export interface ApiTask {
  id: string;
  agent: string;
  starter: string;
  title: string;
  /** The prompt and the events are left out when tasks are listed. */
  prompt: string;
  state: (typeof TASK_STATES)[number];
  /** Why it is blocked or has ended, or its summary. */
  detail: string;
  runtime: string | null;
  thread: string;
  /** The latest of pause, resume and kill that was asked for. */
  requested: string | null;
  created: string;
  updated: string;
  events: { number: number; type: string; payload: Record<string, unknown> }[];
}

export const taskThread = (id: string): string => `task/${id}`;

export function hasEnded({ state }: Pick<Task, 'state'>): boolean {
  return state >= TaskState.COMPLETED;
}

export function apiTask(task: Task): ApiTask {
  const { id, agent, starter, title, prompt, detail } = task;
  return {
    id,
    agent,
    starter,
    title,
    prompt,
    state: taskStateName(task.state) as ApiTask['state'],
    detail,
    runtime: task.runtime || null,
    thread: taskThread(id),
    requested: task.wish ? taskWishName(task.wish) : null,
    created: new Date(task.createdMs).toISOString(),
    updated: new Date(task.updatedMs).toISOString(),
    events: task.events.map(({ number, type, payloadJson }) => ({
      number,
      type,
      payload: JSON.parse(payloadJson),
    })),
  };
}
