import { randomUUID } from 'node:crypto';
import { linkSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { errno, messageOf, WaggleError } from '@waggle/model';

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (errno(error) === 'ENOENT') return undefined;
    throw unusable(path, error);
  }
}

/** Replaces a file in one step, readable by its user alone. */
export function writePrivate(path: string, text: string): void {
  place(path, text, renameSync);
}

/** As `writePrivate`, but leaves an existing file alone and returns false. */
export function createPrivate(path: string, text: string): boolean {
  let created = true;
  place(path, text, (draft) => {
    try {
      linkSync(draft, path);
    } catch (error) {
      if (errno(error) !== 'EEXIST') throw error;
      created = false;
    }
    rmSync(draft);
  });
  return created;
}

function place(path: string, text: string, move: (draft: string, path: string) => void): void {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(draft, text, { mode: 0o600, flush: true });
    move(draft, path);
  } catch (error) {
    throw unusable(path, error);
  }
}

export function unusable(path: string, error: unknown): WaggleError {
  return new WaggleError(
    'failed_precondition',
    `Cannot use ${path} (${messageOf(error)}). Fix that, or point WAGGLE_HOME at a folder of your own.`,
    { cause: error },
  );
}
