import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { appendFile, rm, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { errno } from '@waggle/model';
import type { Sandbox } from './sandbox.ts';
import { unmountOnClose } from './unmount.ts';

const run = promisify(execFile);
const SIZE = '8g';
/** Room for what is written while the disk shrinks. */
const SLACK_BYTES = 16 * 1024 * 1024;

/** A tmpfs that another program can fill. */
export class SmallDisk {
  private constructor(private readonly folder: string) {}

  /** Undefined where this user may not mount. Call it before starting whatever uses the disk. */
  static async mount(sandbox: Sandbox, folder: string): Promise<SmallDisk | undefined> {
    mkdirSync(folder, { recursive: true });
    try {
      await run('mount', ['-t', 'tmpfs', '-o', `size=${SIZE},mode=700`, 'none', folder]);
    } catch {
      return undefined;
    }
    unmountOnClose(sandbox, folder);
    return new SmallDisk(folder);
  }

  /** It shrinks the disk first, so that little has to be written. */
  async fill(): Promise<void> {
    const { blocks, bfree, bsize } = await statfs(this.folder);
    await this.resize(String((blocks - bfree) * bsize + SLACK_BYTES));
    try {
      for (;;) await appendFile(join(this.folder, 'filler'), Buffer.alloc(1024 * 1024));
    } catch (error) {
      if (errno(error) !== 'ENOSPC') throw error;
    }
  }

  async free(): Promise<void> {
    await this.resize(SIZE);
    await rm(join(this.folder, 'filler'));
  }

  private async resize(size: string): Promise<void> {
    await run('mount', ['-o', `remount,size=${size}`, this.folder]);
  }
}
