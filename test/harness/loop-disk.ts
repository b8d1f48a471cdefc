import { execFile } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import type { Sandbox } from './sandbox.ts';
import { unmountOnClose } from './unmount.ts';
import { until } from './until.ts';

const SIZE_BYTES = 512 * 1024 * 1024;
/** Initialises everything now, so that the kernel does not do it later in the background. */
const FORMAT_OPTIONS = 'lazy_itable_init=0,lazy_journal_init=0';
/** The journal is committed when a program asks, and not every five seconds as well. */
const MOUNT_OPTIONS = 'loop,commit=3600';

async function run(program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args)).stdout.trim();
}

/** This machine or this user cannot make a loop mount. */
export class CannotMountError extends Error {}

/**
 * An ext4 file system on a loop device, whose power can be cut. The device's backing file holds only
 * what the file system has flushed, so a copy of that file is what a disk would hold after the cut.
 */
export class LoopDisk {
  private images = 0;

  private constructor(
    private readonly sandbox: Sandbox,
    readonly folder: string,
  ) {}

  /** Mounts an empty disk. Call it before starting whatever uses it, which then stops first. */
  static async mount(sandbox: Sandbox, folder: string): Promise<LoopDisk> {
    const disk = new LoopDisk(sandbox, folder);
    mkdirSync(folder, { recursive: true });
    writeFileSync(disk.image, '');
    truncateSync(disk.image, SIZE_BYTES);
    unmountOnClose(sandbox, folder);
    try {
      await run('mkfs.ext4', '-q', '-E', FORMAT_OPTIONS, disk.image);
      await disk.attach();
    } catch (cause) {
      throw new CannotMountError(String(cause).replace(/\s+/g, ' ').trim(), { cause });
    }
    chmodSync(folder, 0o700);
    await disk.flush();
    return disk;
  }

  /** Makes everything that has been written so far survive a cut. */
  async flush(): Promise<void> {
    await run('sync', '--file-system', this.folder);
  }

  /** Drops whatever was not flushed, and mounts the rest in the same place. Kill every writer first. */
  async cutPower(): Promise<void> {
    const device = await run('findmnt', '--noheadings', '--output', 'MAJ:MIN', this.folder);
    const original = this.image;
    this.images++;
    // The kernel may still write back in the background. A copy made across such a write would mix
    // two moments, which no power cut does, so it is made again.
    await until('the disk is copied with no write going on', async () => {
      const before = writesTo(device);
      await run('cp', '--sparse=always', original, this.image);
      const after = writesTo(device);
      return before.finished === after.finished && before.inFlight + after.inFlight === 0;
    });
    // The kernel frees the loop device after its last user.
    await run('umount', '--lazy', this.folder);
    await this.attach();
  }

  private get image(): string {
    return this.sandbox.path(`disk-${this.images}.img`);
  }

  private async attach(): Promise<void> {
    await run('mount', '-t', 'ext4', '-o', MOUNT_OPTIONS, this.image, this.folder);
  }
}

/** From the fifth and ninth fields of the kernel's statistics for a block device. */
function writesTo(device: string): { finished: number; inFlight: number } {
  const fields = readFileSync(`/sys/dev/block/${device}/stat`, 'utf8').trim().split(/\s+/);
  return { finished: Number(fields[4]), inFlight: Number(fields[8]) };
}
