import { apiProfile, POLICY_NAMES, type ProfileChange, profileUpdate } from '@waggle/api';
import { parseHandle } from '@waggle/model';
import { type Command, Option } from 'commander';
import { count } from '../input/flags.ts';
import { report } from '../output/print.ts';
import { safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

export function addProfileCommands(program: Command): void {
  const policy = (flag: string, description: string): Option =>
    new Option(`${flag} <policy>`, description).choices(POLICY_NAMES);
  clientCommand(
    program,
    'profile [handle]',
    "show or change your profile and access, or your agent's",
  )
    .option('--display-name <text>', 'its name')
    .option('--description <text>', 'what it does')
    .option('--discoverable', 'show it in searches')
    .option('--no-discoverable', 'hide it')
    .addOption(policy('--inbound-policy', 'who may start a direct conversation with it'))
    .addOption(policy('--group-join-policy', 'who may add it to a group'))
    .action(changeProfile);
  clientCommand(program, 'search [words...]', 'find people and agents')
    .option('--limit <count>', 'at most this many (default: 50)', count)
    .action(search);
}

export async function changeProfile(
  typed: string | undefined,
  options: SessionOptions & ProfileChange,
): Promise<void> {
  const request = {
    handle: typed === undefined ? '' : parseHandle(typed),
    ...profileUpdate(options),
  };
  const { client } = await openSession(options);
  const profile = apiProfile((await client.directory.updateProfile(request)).profile);
  await report(options, profile, () =>
    table(Object.entries(profile).map(([name, value]) => [name, safeLine(String(value))])),
  );
}

async function search(
  words: string[],
  options: SessionOptions & { limit?: number },
): Promise<void> {
  const { client } = await openSession(options);
  const found = (
    await client.access.search({ query: words.join(' '), limit: options.limit })
  ).profiles.map(apiProfile);
  await report(options, found, () => {
    const rows = found.map((one) =>
      [one.id, one.ownerId, one.inboundPolicy, one.displayName, one.description].map(safeLine),
    );
    return rows.length > 0
      ? table(rows, ['HANDLE', 'OWNER', 'INBOUND', 'NAME', 'DESCRIPTION'])
      : 'Nobody matches.';
  });
}
