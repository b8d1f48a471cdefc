import { newCourse, nextMove, ran, undone } from './cursor.ts';

export interface Task<Result = unknown, Reverse = unknown> {
  /** Only a throw or a rejection is a failure. */
  run?: (() => Result | PromiseLike<Result>) | undefined;
  reverse?: (() => Reverse | PromiseLike<Reverse>) | undefined;
  /** With `break: true`, its failure stops the run and reverses it. Otherwise the next task runs. */
  options?: { break?: boolean | undefined } | undefined;
}

/** `result` is what `run` gave, or what it threw. */
export type RunOutcome<Result> =
  { success: true; result: Result } | { success: false; result: unknown };

/** After a break, every outcome has these too. `reverse` is what that gave, or threw. */
export type ReverseOutcome<Reverse> = { pos: number } & (
  | { reversed: true; reverse: Reverse }
  | { reversed: false; reverse: unknown }
);

export type TaskOutcome<Result = unknown, Reverse = unknown> = RunOutcome<Result> &
  (ReverseOutcome<Reverse> | { pos?: undefined; reversed?: undefined; reverse?: undefined });

/** Runs tasks in order in this process, and reverses them on a break. It has no timeout or retry, and outlasts no crash. */
export class Orchestrator<Result = unknown, Reverse = unknown> {
  readonly name: string;
  private readonly list: Task<Result, Reverse>[] = [];

  /** As in queue-orchestrator, the list is checked and then not used. Call `add`. */
  constructor(tasks?: readonly unknown[] | null, options?: { name?: string } | null) {
    if (tasks && !Array.isArray(tasks)) throw new TypeError('The first argument must be an array.');
    this.name = options?.name ?? '';
  }

  get tasks(): readonly Task<Result, Reverse>[] {
    return this.list;
  }

  /** One that is added during a run is part of it. */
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

  /** Resolves even if tasks fail, to an outcome for each that was begun. Each call runs them all again. */
  async start(): Promise<TaskOutcome<Result, Reverse>[]> {
    const course = newCourse();
    const outcomes: TaskOutcome<Result, Reverse>[] = [];
    for (
      let move = nextMove(course, this.list.length);
      move;
      move = nextMove(course, this.list.length)
    ) {
      const { run, reverse, options } = this.list[move.step] ?? {};
      if (move.undo) {
        const { success, result } = await attempt(reverse, 'There is not reverse function');
        Object.assign(outcomes[move.step] ?? {}, {
          pos: move.step,
          reversed: success,
          reverse: result,
        });
        undone(course, { failed: !success });
      } else {
        const outcome = await attempt(run, 'There is not run function');
        outcomes.push(outcome);
        ran(course, { breaks: !outcome.success && options?.break === true });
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
