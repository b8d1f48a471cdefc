/**
 * Pure: the order of a saga's work, which the `Orchestrator` and the coordinator share.
 *
 * Steps run from the first. After a break every step that was begun is undone, from the one that broke
 * down to the first, whether it worked or not. An undo that fails is owed, and can be tried again.
 */
export interface Course {
  /** The next step to run. */
  next: number;
  undoing: boolean;
  /** Both in the order in which they are to be undone. */
  toUndo: number[];
  owed: number[];
}

export interface Move {
  readonly step: number;
  readonly undo: boolean;
}

export function newCourse(): Course {
  return { next: 0, undoing: false, toUndo: [], owed: [] };
}

/** Undefined once there is nothing left to do. */
export function nextMove({ next, undoing, toUndo }: Course, steps: number): Move | undefined {
  const step = undoing ? toUndo[0] : next < steps ? next : undefined;
  return step === undefined ? undefined : { step, undo: undoing };
}

/** The running step has ended. It `breaks` if it failed and that must not be passed over. */
export function ran(course: Course, { breaks }: { breaks: boolean }): void {
  const begun = ++course.next;
  if (!breaks) return;
  course.undoing = true;
  course.toUndo = Array.from({ length: begun }, (_, i) => begun - 1 - i);
}

/** The running undo has ended. If it `failed` and that `halts`, the earlier steps wait behind it. */
export function undone(
  course: Course,
  { failed, halts = false }: { failed: boolean; halts?: boolean },
): void {
  const ended = course.toUndo.splice(0, failed && halts ? course.toUndo.length : 1);
  if (failed) course.owed.push(...ended);
}

export function takeUpOwed(course: Course): void {
  course.toUndo = course.owed.splice(0);
}
