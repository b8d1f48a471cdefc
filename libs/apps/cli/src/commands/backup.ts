import type { Command } from 'commander';
import type { BackupOptions } from '../launch/options.ts';

/**
 * Adds the commands that talk to the broker and not to a gateway, and so read the servers'
 * configuration.
 */
export function addBackupCommands(program: Command): void {
  program
    .command('backup <file>')
    .description('copy the whole store to a file, or - for standard output, while it runs')
    .option('--no-keys', 'leave out the keys saved in this home')
    .option('--verify', 'check that an existing backup is whole, with no server')
    .option('--json', 'print JSON')
    .action(async (file: string, options: BackupOptions) => {
      const { backup, verify } = await import('../launch/backup.ts');
      await (options.verify ? verify : backup)(file, options);
    });
  program
    .command('restore <file>')
    .description('fill an empty store from a backup, or - for standard input')
    .option('--no-keys', "do not save the backup's keys in this home")
    .option('--json', 'print JSON')
    .action(async (file: string, options: BackupOptions) =>
      (await import('../launch/restore.ts')).restoreFrom(file, options),
    );
}
