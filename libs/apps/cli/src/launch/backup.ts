import { existsSync } from 'node:fs';
import { isatty } from 'node:tty';
import { isoTime } from '@waggle/api';
import { backUp, type VerifiedBackup, verifyBackup } from '@waggle/backup';
import { formatSize, WaggleError } from '@waggle/model';
import { print, report } from '../output/print.ts';
import { Progress } from '../output/progress.ts';
import { plural } from '../output/terminal.ts';
import { readBytes, sizeOf, writeWhole } from './backup-file.ts';
import { connectForBackup } from './broker.ts';
import type { BackupOptions } from './options.ts';
import { prepare } from './prepare.ts';

export function backup(file: string, options: BackupOptions): Promise<void> {
  const launch = prepare({}, 'error');
  const { home, config, lifetime } = launch;
  const progress = new Progress(options);
  lifetime.onStop(() => progress.stop());
  return lifetime.runOnce(async () => {
    if (file === '-' && isatty(1))
      throw new WaggleError('invalid_input', 'A backup is binary. Redirect it to a file.');
    if (!config.nats.url && !existsSync(home.path('data'))) {
      throw new WaggleError(
        'not_found',
        `There is no store in ${home.root}. Check WAGGLE_HOME, or set WAGGLE_NATS_URL.`,
      );
    }
    progress.update('Waiting for the broker');
    const connection = await connectForBackup(launch, home.addresses()?.nats);
    const keys = options.keys ? home.allKeys() : new Map<string, string>();
    let bytes = 0;
    const produce = (write: (piece: Buffer) => Promise<unknown>): Promise<void> =>
      backUp(connection, {
        keys,
        write(piece) {
          bytes += piece.length;
          return write(piece);
        },
        onProgress: (now) => progress.update(`Copying ${now.stream}`, now.bytes, now.totalBytes),
      });
    if (file === '-') return produce(print);

    await writeWhole(file, { produce, check: (draft) => verifyFile(draft, progress) }, lifetime);
    await report(
      options,
      { file, bytes, keys: keys.size },
      () => `Wrote ${file} (${formatSize(bytes)}).`,
    );
  });
}

/** `waggle backup --verify`. It needs no broker, no home and no configuration. */
export async function verify(file: string, options: BackupOptions): Promise<void> {
  const progress = new Progress(options);
  const { header, copies, losses } = await verifyFile(file, progress).finally(() =>
    progress.stop(),
  );
  if (losses.length > 0) {
    throw new WaggleError(
      'invalid_input',
      `The backup is not whole (${losses.join('; ')}). Make a new one. \`waggle restore\` can still restore what this one has.`,
    );
  }
  const created = isoTime(header.createdMs);
  const { partitions, keys } = header;
  await report(
    options,
    { file, created, partitions, streams: copies.size, keys: keys.size },
    () =>
      `The backup of ${created} is whole: ${plural(copies.size, 'stream')} and ${plural(keys.size, 'key')}.`,
  );
}

export function verifyFile(file: string, progress: Progress): Promise<VerifiedBackup> {
  return verifyBackup(progress.count('Checking the backup', readBytes(file), sizeOf(file)));
}
