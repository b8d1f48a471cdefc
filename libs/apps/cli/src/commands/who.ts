import { type ApiStanding, apiStanding } from '@waggle/api';
import type { Client } from '@waggle/client';
import { formatDuration } from '@waggle/model';
import type { Command } from 'commander';
import { collect, report } from '../output/print.ts';
import { paint, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addWhoCommand(program: Command): void {
  clientCommand(program, 'who', 'list handles, with who is listening and their backlogs').action(
    who,
  );
}

export async function whoRows(client: Client): Promise<ApiStanding[]> {
  const standings = await collect(client.directory.who(), (page) => page.standings);
  return standings.map(apiStanding);
}

async function who(options: SessionOptions): Promise<void> {
  const rows = await whoRows((await openSession(options)).client);
  await report(options, rows, () =>
    table(
      rows.map((row) => [
        row.handle,
        row.role,
        row.active ? paint('green', 'yes') : 'no',
        String(row.backlog),
        row.backlogAgeMs === null ? '-' : formatDuration(row.backlogAgeMs),
        row.deadLetters > 0 ? paint('red', String(row.deadLetters)) : '0',
      ]),
      ['HANDLE', 'ROLE', 'ACTIVE', 'BACKLOG', 'OLDEST', 'DEAD'],
    ),
  );
}
