import type { Client } from '@waggle/client';
import { formatDuration, roleName } from '@waggle/model';
import { Backlog, Profile } from '@waggle/protocol';
import type { Command } from 'commander';
import { collect, report } from '../output/print.ts';
import { paint, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export interface WhoRow {
  handle: string;
  role: string;
  owner: string;
  active: boolean;
  backlog: number;
  /** Null with no backlog. */
  backlogAgeMs: number | null;
  deadLetters: number;
}

export function addWhoCommand(program: Command): void {
  clientCommand(program, 'who', 'list handles, with who is listening and their backlogs').action(
    who,
  );
}

export async function whoRows(client: Client): Promise<WhoRow[]> {
  const standings = await collect(client.directory.who(), (page) => page.standings);
  return standings.map(({ profile = Profile.create(), active, backlog = Backlog.create() }) => ({
    handle: profile.handle,
    role: roleName(profile.role),
    owner: profile.owner,
    active,
    backlog: backlog.depth,
    backlogAgeMs: backlog.depth > 0 ? Math.max(0, Date.now() - backlog.oldestMs) : null,
    deadLetters: backlog.deadLetters,
  }));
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
