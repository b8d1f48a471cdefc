/**
 * Decides which step of a saga runs or is undone next. It does no I/O, and the `Orchestrator` and
 * the coordinator share it.
 *
 * Steps run in order. When a step fails and breaks the saga, every step that was begun is undone,
 * from that step back to the first, whether it succeeded or not. An undo that fails is owed, and
 * can be tried again.
 */
export interface SagaCursor {
  /** The next step to run. */
  next: number;
  undoing: boolean;
  /** The steps still to be undone, in order. */
  toUndo: number[];
  /** The steps whose undo failed or was halted, in the order in which to retry them. */
  owed: number[];
}

/** One piece of work: running a step, or undoing it. */
export interface Move {
  readonly step: number;
  readonly undo: boolean;
}

export function newCursor(): SagaCursor {
  return { next: 0, undoing: false, toUndo: [], owed: [] };
}

/** Returns the next piece of work, or undefined once there is none. */
export function nextMove({ next, undoing, toUndo }: SagaCursor, steps: number): Move | undefined {
  const step = undoing ? toUndo[0] : next < steps ? next : undefined;
  return step === undefined ? undefined : { step, undo: undoing };
}

/** Records that the running step has ended. `breaks` means that its failure starts the rollback. */
export function recordRun(cursor: SagaCursor, { breaks }: { breaks: boolean }): void {
  const begun = ++cursor.next;
  if (!breaks) return;
  cursor.undoing = true;
  cursor.toUndo = Array.from({ length: begun }, (_, i) => begun - 1 - i);
}

/**
 * Records that the running undo has ended. If it `failed` it becomes owed, and with `halts` so do
 * the undos of all earlier steps.
 */
export function recordUndo(
  cursor: SagaCursor,
  { failed, halts = false }: { failed: boolean; halts?: boolean },
): void {
  const ended = cursor.toUndo.splice(0, failed && halts ? cursor.toUndo.length : 1);
  if (failed) cursor.owed.push(...ended);
}

export function retryOwedUndos(cursor: SagaCursor): void {
  cursor.toUndo = cursor.owed.splice(0);
}
