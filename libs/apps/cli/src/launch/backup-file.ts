/** Reading and writing a backup's file, with errors that name it. */

import { createReadStream, mkdtempSync, rmSync, type Stats, statSync } from 'node:fs';
import { open, realpath, rename, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { errno, messageOf, WaggleError } from '@waggle/model';
import type { Lifetime } from './lifetime.ts';

const READ_BYTES = 1024 * 1024;

/** The bytes of a file, or of standard input for `-`. */
export async function* readBytes(file: string): AsyncGenerator<Buffer> {
  try {
    yield* file === '-' ? process.stdin : createReadStream(file, { highWaterMark: READ_BYTES });
  } catch (error) {
    const cause = errno(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new WaggleError('invalid_input', `Cannot read ${file}: ${cause}.`);
  }
}

/** Returns a regular file's size, and 0 for anything else. */
export function sizeOf(file: string): number {
  return statOf(file)?.size ?? 0;
}

/**
 * Whether this is standard input or output, a named pipe or a device, which can be neither renamed
 * nor read twice.
 */
export function isPipe(file: string): boolean {
  const stat = statOf(file);
  return file === '-' || (!!stat && !stat.isFile() && !stat.isDirectory());
}

function statOf(file: string): Stats | undefined {
  try {
    return file === '-' ? undefined : statSync(file);
  } catch {
    // Opening the file will fail later, with a clearer error.
    return undefined;
  }
}

/** Saves bytes in the temporary folder until the command ends, and returns their path. */
export async function spool(source: AsyncIterable<Buffer>, lifetime: Lifetime): Promise<string> {
  try {
    const folder = mkdtempSync(join(tmpdir(), 'waggle-restore-'));
    lifetime.onStop(() => rmSync(folder, { recursive: true }));
    await writeFile(join(folder, 'backup'), source, { mode: 0o600 });
    return join(folder, 'backup');
  } catch (error) {
    if (error instanceof WaggleError) throw error;
    throw new WaggleError(
      'failed_precondition',
      `Cannot use the temporary folder ${tmpdir()} (${messageOf(error)}). A backup from a pipe is kept there while it is checked. ` +
        'Set TMPDIR to a folder with room for it, or restore from a file.',
    );
  }
}

export interface WriteSteps {
  produce(write: (bytes: Buffer) => Promise<unknown>): Promise<void>;
  /** Verifies the temporary file, before it is renamed. */
  check(partialPath: string): Promise<unknown>;
}

/**
 * Writes a file atomically: it gets its name only once it is complete, on disk and verified. A pipe
 * is written to directly.
 */
export async function writeWhole(
  file: string,
  steps: WriteSteps,
  lifetime: Lifetime,
): Promise<void> {
  // A link, such as /dev/stdout, is followed and not replaced.
  const target = await realpath(file).catch(() => file);
  const path = isPipe(file) ? file : `${target}.${process.pid}.partial`;
  if (path !== file) lifetime.onStop(() => rmSync(path, { force: true }));
  try {
    const handle = await open(path, 'w', 0o600);
    lifetime.onStop(() => handle.close());
    await steps.produce((bytes) => handle.writeFile(bytes));
    if (path === file) return;
    await handle.sync();
    await steps.check(path);
    await rename(path, target);
    // The new name is on disk only once its folder is, which Windows can neither do nor needs.
    if (process.platform === 'win32') return;
    const folder = await open(dirname(target));
    await folder.sync().finally(() => folder.close());
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    throw new WaggleError('failed_precondition', `Cannot write ${file} (${messageOf(error)}).`);
  }
}
