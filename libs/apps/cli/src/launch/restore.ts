import { isoTime } from '@waggle/api';
import { restore } from '@waggle/backup';
import type { Home } from '@waggle/home';
import { isHandle, messageOf } from '@waggle/model';
import { report } from '../output/print.ts';
import { Progress } from '../output/progress.ts';
import { verifyFile } from './backup.ts';
import { isPipe, readBytes, sizeOf, spool } from './backup-file.ts';
import { connectForBackup } from './broker.ts';
import type { BackupOptions } from './options.ts';
import { prepare } from './prepare.ts';

export function restoreFrom(file: string, options: BackupOptions): Promise<void> {
  const launch = prepare({}, 'error');
  const { home, lifetime } = launch;
  const progress = new Progress(options);
  lifetime.onStop(() => progress.stop());
  return lifetime.runOnce(async () => {
    // A backup is read twice: once to check it before anything is touched, and once to restore it.
    const path = isPipe(file)
      ? await spool(progress.count('Receiving the backup', readBytes(file)), lifetime)
      : file;
    const verified = await verifyFile(path, progress);
    progress.update('Checking that the store is empty', 0, 0);
    const connection = await connectForBackup(launch);
    await restore(connection, {
      verified,
      replicas: connection.replicas,
      read: () => progress.count('Restoring', readBytes(path), sizeOf(path)),
      onStream: (name) => progress.update(`Restoring ${name}`),
    });

    const { createdMs, partitions, keys } = verified.header;
    const warnings = verified.losses.map((loss) => `The backup was not whole. ${loss}.`);
    const saved = options.keys ? saveKeys(home, keys, warnings) : 0;
    const created = isoTime(createdMs);
    await report(
      options,
      { created, partitions, keys: saved, ...(warnings.length > 0 && { warnings }) },
      () => [...warnings, `Restored the backup of ${created}. Start the bus.`].join('\n'),
    );
  });
}

/**
 * Saves the backup's keys in the home, and returns how many it saved. The store is already
 * restored, so a failure is only a warning.
 */
function saveKeys(home: Home, keys: Map<string, string>, warnings: string[]): number {
  let saved = 0;
  try {
    for (const [handle, key] of keys) {
      if (!isHandle(handle)) continue;
      const aside = home.replaceKey(handle, key);
      if (aside)
        warnings.push(`This home had another key for ${handle}, which is now in ${aside}.`);
      saved++;
    }
  } catch (error) {
    const cause = messageOf((error as Error).cause ?? error);
    warnings.push(
      `The backup's keys still work, but could not be saved in ${home.root} (${cause}).`,
    );
  }
  return saved;
}
