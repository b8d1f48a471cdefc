// A test runner's fake timers replace the global later, and would stop every turn in `waggle-bus/testing`.
const { setImmediate } = globalThis;

let pending: Promise<void> | undefined;
let afterTickQueue: (() => void)[] | undefined;

/** Resolves once this turn of the event loop has done its I/O. All callers in one turn share one promise. */
export function endOfTick(): Promise<void> {
  pending ??= new Promise((resolve) => {
    setImmediate(() => {
      pending = undefined;
      resolve();
    });
    scheduleLast();
  });
  return pending;
}

/** Runs `work` after the callers of `endOfTick` have resumed, so that all their writes can leave in one system call. */
export function afterTick(work: () => void): void {
  if (!afterTickQueue) scheduleLast();
  afterTickQueue?.push(work);
}

function scheduleLast(): void {
  afterTickQueue ??= [];
  setImmediate(() => {
    const due = afterTickQueue ?? [];
    afterTickQueue = undefined;
    for (const work of due) work();
  });
}

const RESOLVED = Promise.resolve();

/** Like `queueMicrotask`, which in Node makes an AsyncResource for every call. */
export function soon(work: () => void): void {
  void RESOLVED.then(work);
}
