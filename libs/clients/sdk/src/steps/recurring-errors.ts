/** Errors that a step would throw again on every attempt. A handler that lets one out is not retried. */

const recurring = new WeakSet<object>();

export function asRecurring<T>(error: T): T {
  if (error instanceof Object) recurring.add(error);
  return error;
}

export function wouldRecur(error: unknown): boolean {
  return error instanceof Object && recurring.has(error);
}

/** Runs a check that no retry would pass. */
export function checkOnce<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw asRecurring(error);
  }
}
