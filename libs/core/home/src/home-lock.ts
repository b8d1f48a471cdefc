/**
 * One `waggle up` per home. Locks are numbered files, and the highest number is the one in force.
 * A process takes over from a dead holder by creating the next number, which only one can do.
 * Deleting the stale lock instead would let two processes each delete the other's fresh one.
 */
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { WaggleError } from '@waggle/model';
import type { Home } from './home.ts';
import { createPrivate } from './private-file.ts';
import { identify, readWhileRunning } from './process-identity.ts';

/** Holds the lock until this process ends. */
export function lockHome(home: Home): void {
  mkdirSync(home.path('lock'), { recursive: true, mode: 0o700 });
  const path = (number: number): string => home.path('lock', String(number));
  const numbers = (): number[] =>
    readdirSync(home.path('lock')).map(Number).filter(Number.isInteger);

  const last = Math.max(0, ...numbers());
  const won =
    !readWhileRunning(path(last)) &&
    createPrivate(path(last + 1), JSON.stringify(identify(process.pid))) &&
    Math.max(...numbers()) === last + 1;
  if (won) {
    for (const number of numbers()) if (number <= last) rmSync(path(number), { force: true });
    return;
  }
  const holder = readWhileRunning(path(Math.max(...numbers())));
  throw new WaggleError(
    'failed_precondition',
    `Waggle is already running in ${home.root}${holder ? ` (process ${holder.pid})` : ''}. ` +
      'Use that one, stop it first, or set WAGGLE_HOME to another folder.',
  );
}
