import { inspect } from 'node:util';

/** A permissions violation, as a service or a broker words it, a failed call, or an uncaught error. */
const COMPLAINT = /(Permissions|Publish|Subscription) Violation|a call failed|^\s+at /i;

/** The lines of a log that an upgrade must never cause. */
export function complaintsIn(log: string): string[] {
  return log.split('\n').filter((line) => COMPLAINT.test(line));
}

/** With its stack and its causes. */
export function describeError(error: unknown): string {
  return inspect(error, { depth: 4 });
}
