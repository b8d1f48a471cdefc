import { type ApiTask, apiTask, hasEnded } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client } from '@waggle/client';
import { newRequestId } from '@waggle/model';
import { Task, TaskWish } from '@waggle/protocol';

export interface ListOptions {
  /** The default is 50, and the most is 500. */
  limit?: number;
  /** Only those that have not ended. */
  open?: boolean;
}

export interface Tasks {
  /** Queues it for that agent's `waggle runtime`. */
  start(
    agent: string,
    prompt: string,
    options?: { title?: string; idempotencyKey?: string },
  ): Promise<ApiTask>;
  get(id: string): Promise<ApiTask>;
  list(options?: ListOptions): Promise<ApiTask[]>;
  /** Resolves once it has ended, however it has. */
  wait(id: string, options?: { signal?: AbortSignal }): Promise<ApiTask>;
  /** These three resolve once the wish is stored, without waiting for the host. */
  pause(id: string): Promise<ApiTask>;
  resume(id: string): Promise<ApiTask>;
  kill(id: string): Promise<ApiTask>;
}

const shown = ({ task = Task.create() }: { task: Task | undefined }): ApiTask => apiTask(task);

/** @internal */
export function tasksOver(tasks: () => Client['tasks']): Tasks {
  const steering = (wish: TaskWish) => async (id: string) =>
    shown(await tasks().steerTask({ id, wish }));
  const get: Tasks['get'] = async (id) =>
    shown(await retryWhileUnavailable(() => tasks().getTask({ id })));
  return {
    start: async (agent, prompt, { title, idempotencyKey = newRequestId() } = {}) =>
      shown(
        await retryWhileUnavailable(() =>
          tasks().startTask({ agent, prompt, title, idempotencyKey }),
        ),
      ),
    get,
    list: async ({ limit, open } = {}) =>
      (await tasks().listTasks({ limit, onlyOpen: open })).tasks.map(apiTask),
    async wait(id, { signal } = {}) {
      const watch = async (): Promise<void> => {
        for await (const { task } of tasks().watchTask({ id, afterEvent: 2 ** 32 - 1 }, signal))
          if (task && hasEnded(task)) return;
      };
      await retryWhileUnavailable(watch, Number.POSITIVE_INFINITY, signal);
      return get(id);
    },
    pause: steering(TaskWish.PAUSE),
    resume: steering(TaskWish.RESUME),
    kill: steering(TaskWish.KILL),
  };
}
