import { newCursor, nextMove, recordRun, recordUndo } from './cursor.ts';

export interface Task<Result = unknown, Reverse = unknown> {
  /** Does the task's work. It fails only by throwing or rejecting, whatever it returns. */
  run?: (() => Result | PromiseLike<Result>) | undefined;
  reverse?: (() => Reverse | PromiseLike<Reverse>) | undefined;
  /**
   * With `break: true`, a failure of this task stops the run and reverses it. Otherwise the next
   * task runs.
   */
  options?: { break?: boolean | undefined } | undefined;
}

/** `result` is what `run` returned, or what it threw. */
export type RunOutcome<Result> =
  { success: true; result: Result } | { success: false; result: unknown };

/**
 * Added to every outcome after a break. `reverse` is what the task's `reverse` returned or threw.
 */
export type ReverseOutcome<Reverse> = { pos: number } & (
  | { reversed: true; reverse: Reverse }
  | { reversed: false; reverse: unknown }
);

export type TaskOutcome<Result = unknown, Reverse = unknown> = RunOutcome<Result> &
  (ReverseOutcome<Reverse> | { pos?: undefined; reversed?: undefined; reverse?: undefined });

/**
 * Runs tasks in order in this process, and reverses them on a break. It has no timeouts or retries,
 * and does not survive a crash. Use `saga` for a durable one.
 */
export class Orchestrator<Result = unknown, Reverse = unknown> {
  readonly name: string;
  private readonly list: Task<Result, Reverse>[] = [];

  /** `tasks` is checked and then ignored, as in queue-orchestrator. Use `add` to add tasks. */
  constructor(tasks?: readonly unknown[] | null, options?: { name?: string } | null) {
    if (tasks && !Array.isArray(tasks)) throw new TypeError('The first argument must be an array.');
    this.name = options?.name ?? '';
  }

  get tasks(): readonly Task<Result, Reverse>[] {
    return this.list;
  }

  /** Adds tasks. A task that is added during a run becomes part of that run. */
  add(tasks: Task<Result, Reverse> | readonly Task<Result, Reverse>[]): void {
    for (const task of [tasks].flat() as Task<Result, Reverse>[]) {
      if (task === null || task === undefined)
        throw new TypeError('A task must be an object, with `run` and perhaps `reverse`.');
      this.list.push({
        run: task.run?.bind?.(task),
        reverse: task.reverse?.bind?.(task),
        options: { break: false, ...task.options },
      });
    }
  }

  /**
   * Runs the tasks, and resolves to an outcome for each that was begun, even if some fail. Each
   * call runs them all again.
   */
  async start(): Promise<TaskOutcome<Result, Reverse>[]> {
    const cursor = newCursor();
    const outcomes: TaskOutcome<Result, Reverse>[] = [];
    for (
      let move = nextMove(cursor, this.list.length);
      move;
      move = nextMove(cursor, this.list.length)
    ) {
      const { run, reverse, options } = this.list[move.step] ?? {};
      if (move.undo) {
        const { success, result } = await attempt(reverse, 'There is not reverse function');
        Object.assign(outcomes[move.step] ?? {}, {
          pos: move.step,
          reversed: success,
          reverse: result,
        });
        recordUndo(cursor, { failed: !success });
      } else {
        const outcome = await attempt(run, 'There is not run function');
        outcomes.push(outcome);
        recordRun(cursor, { breaks: !outcome.success && options?.break === true });
      }
    }
    return outcomes;
  }
}

async function attempt<T>(
  work: (() => T | PromiseLike<T>) | undefined,
  missing: string,
): Promise<RunOutcome<T>> {
  try {
    return work ? { success: true, result: await work() } : { success: false, result: missing };
  } catch (error) {
    return { success: false, result: error };
  }
}
