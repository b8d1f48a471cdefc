let pending: Promise<void> | undefined;

/**
 * Resolves after this turn of the event loop has done its I/O. All who wait go on together, so what
 * they write leaves in one system call.
 */
export function endOfTick(): Promise<void> {
  pending ??= new Promise((resolve) => {
    setImmediate(() => {
      pending = undefined;
      resolve();
    });
  });
  return pending;
}
