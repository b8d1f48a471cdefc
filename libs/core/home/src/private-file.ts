import { randomUUID } from 'node:crypto';
import {
  closeSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { errno, messageOf, WaggleError } from '@waggle/model';

/** Windows and some network file systems cannot sync a folder, and a parent may not be readable. */
const CANNOT_SYNC_FOLDER = ['EACCES', 'EINVAL', 'EISDIR', 'ENOTSUP', 'EPERM'];

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (errno(error) === 'ENOENT') return undefined;
    throw unusable(path, error);
  }
}

/** Replaces a file in one step, readable by its user alone. It is on disk when this returns. */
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
    const folder = resolve(dirname(path));
    const firstCreated = mkdirSync(folder, { recursive: true, mode: 0o700 });
    writeFileSync(draft, text, { mode: 0o600, flush: true });
    move(draft, path);
    // A new name survives a power cut only once the folder that lists it has been synced.
    syncFolder(folder);
    for (let made = folder; firstCreated && made.startsWith(firstCreated); made = dirname(made))
      syncFolder(dirname(made));
  } catch (error) {
    throw unusable(path, error);
  }
}

function syncFolder(path: string): void {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    fsyncSync(descriptor);
  } catch (error) {
    if (!CANNOT_SYNC_FOLDER.includes(errno(error) ?? '')) throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export function unusable(path: string, error: unknown): WaggleError {
  return new WaggleError(
    'failed_precondition',
    `Cannot use ${path} (${messageOf(error)}). Fix that, or point WAGGLE_HOME at a folder of your own.`,
    { cause: error },
  );
}
