import type { Command } from 'commander';

export interface BackupOptions {
  keys: boolean;
  json?: boolean;
}

/** These talk to the broker, not to a gateway, and take the servers' configuration. */
export function addBackupCommands(program: Command): void {
  const load = () => import('../launch/backup.ts');
  program
    .command('backup <file>')
    .description('copy the whole store to a file, or - for standard output, while it runs')
    .option('--no-keys', 'leave out the keys saved in this home')
    .option('--json', 'print JSON')
    .action(async (file: string, options: BackupOptions) => (await load()).backup(file, options));
  program
    .command('restore <file>')
    .description('fill an empty store from a backup, or - for standard input')
    .option('--json', 'print JSON')
    .action(async (file: string, options: BackupOptions) =>
      (await load()).restoreFrom(file, options),
    );
}
