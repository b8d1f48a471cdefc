let pending: Promise<void> | undefined;
let lastOfAll: (() => void)[] | undefined;

/** Resolves after this turn of the event loop has done its I/O. All who wait go on together. */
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

/** Runs after those who waited for `endOfTick`, so what they all wrote can leave in one system call. */
export function afterTick(work: () => void): void {
  if (!lastOfAll) scheduleLast();
  lastOfAll?.push(work);
}

function scheduleLast(): void {
  lastOfAll ??= [];
  setImmediate(() => {
    const due = lastOfAll ?? [];
    lastOfAll = undefined;
    for (const work of due) work();
  });
}
