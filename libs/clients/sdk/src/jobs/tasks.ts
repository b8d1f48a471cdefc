import { type ApiTask, apiTask, hasEnded } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client } from '@waggle/client';
import { newRequestId } from '@waggle/model';
import { Task, TaskWish } from '@waggle/protocol';

export interface ListOptions {
  /** The default is 50, and the most is 500. */
  limit?: number;
  /** Lists only those that have not ended. */
  open?: boolean;
}

export interface Tasks {
  /** Queues a task for the `waggle runtime` of `agent`. */
  start(
    agent: string,
    prompt: string,
    options?: { title?: string; idempotencyKey?: string },
  ): Promise<ApiTask>;
  get(id: string): Promise<ApiTask>;
  list(options?: ListOptions): Promise<ApiTask[]>;
  /** Resolves once the task has ended, whether or not it succeeded. Check its `state`. */
  wait(id: string, options?: { signal?: AbortSignal }): Promise<ApiTask>;
  /**
   * Asks the task to pause. Resolves once the request is stored, without waiting for the runtime.
   */
  pause(id: string): Promise<ApiTask>;
  /**
   * Asks the task to resume. Resolves once the request is stored, without waiting for the runtime.
   */
  resume(id: string): Promise<ApiTask>;
  /**
   * Asks for the task to be killed. Resolves once the request is stored, without waiting for the
   * runtime.
   */
  kill(id: string): Promise<ApiTask>;
}

const toApiTask = ({ task = Task.create() }: { task: Task | undefined }): ApiTask => apiTask(task);

/** @internal */
export function createTasks(tasks: () => Client['tasks']): Tasks {
  // A wish is the protocol's word for a command to pause, resume or kill.
  const command = (wish: TaskWish) => async (id: string) =>
    toApiTask(await tasks().steerTask({ id, wish }));
  const get: Tasks['get'] = async (id) =>
    toApiTask(await retryWhileUnavailable(() => tasks().getTask({ id })));
  return {
    start: async (agent, prompt, { title, idempotencyKey = newRequestId() } = {}) =>
      toApiTask(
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
    pause: command(TaskWish.PAUSE),
    resume: command(TaskWish.RESUME),
    kill: command(TaskWish.KILL),
  };
}
