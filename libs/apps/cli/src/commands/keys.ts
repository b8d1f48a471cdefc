import type { Home } from '@waggle/home';
import { parseHandle } from '@waggle/model';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addKeyCommands(program: Command): void {
  const key = program.command('key').description('replace keys');
  clientCommand(
    key,
    'rotate [handle]',
    "replace your key, or your agent's; the old one stops at once",
  ).action(rotate);
}

async function rotate(typed: string | undefined, options: SessionOptions): Promise<void> {
  const { client, home } = await openSession(options);
  const issued = await client.directory.rotateKey({
    handle: typed === undefined ? '' : parseHandle(typed),
  });
  await reportKey(options, home, issued, `${issued.handle} now has the key`);
}

/**
 * Saves a new key in the home, and prints it. It is printed even if saving fails, because it has
 * already been issued.
 */
export async function reportKey(
  options: SessionOptions,
  home: Home,
  { handle, key }: { handle: string; key: string },
  lead: string,
): Promise<void> {
  const note = saveKey(home, handle, key)
    ? `Commands here use it with --me ${handle}.`
    : 'Keep it: it could not be saved here.';
  await report(options, { handle, key }, () => `${lead} ${key}\n${note}`);
}

export function saveKey(home: Home, handle: string, key: string): boolean {
  try {
    home.saveKey(handle, key);
    return true;
  } catch {
    process.stderr.write(`waggle: the key could not be saved in ${home.root}.\n`);
    return false;
  }
}
