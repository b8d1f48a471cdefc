import { isoTime } from '@waggle/api';
import { parseHandle } from '@waggle/model';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { ago, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { reportKey } from './keys.ts';

export function addOwnerCommands(program: Command): void {
  const owner = program.command('owner').description('add and list the people who own agents');
  clientCommand(owner, 'add <handle>', 'add an owner, and save their key in this home').action(add);
  clientCommand(owner, 'list', 'list the owners').action(list);
}

async function add(typed: string, options: SessionOptions): Promise<void> {
  const handle = parseHandle(typed);
  const { client, home } = await openSession(options);
  const { key } = await client.directory.addOwner({ handle });
  await reportKey(options, home, { handle, key }, `Added the owner ${handle}, with the key`);
}

async function list(options: SessionOptions): Promise<void> {
  const { owners } = await (await openSession(options)).client.directory.listOwners();
  const json = owners.map(({ handle, createdMs }) => ({ handle, created: isoTime(createdMs) }));
  await report(options, json, () =>
    table(
      owners.map(({ handle, createdMs }) => [handle, ago(createdMs)]),
      ['HANDLE', 'ADDED'],
    ),
  );
}
