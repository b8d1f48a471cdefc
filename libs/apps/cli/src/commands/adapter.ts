import { parseHandle } from '@waggle/model';
import { type Command, Option } from 'commander';
import { commaList } from '../input/flags.ts';
import { report } from '../output/print.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';
import { saveKey } from './keys.ts';

interface AddOptions extends SessionOptions {
  agent?: string[];
  trust?: string;
  strangers?: string;
}

export function addAdapterCommands(program: Command): void {
  const adapter = program.command('adapter').description('add and remove outside adapters');
  clientCommand(
    adapter,
    'add <name>',
    'issue a NATS login for an adapter, and save its key in this home',
  )
    .option(
      '--agent <handles>',
      'whom it may write to; the first answers (default: user)',
      commaList,
    )
    .addOption(
      new Option('--trust <level>', 'the most that it may claim (default: low)').choices([
        'low',
        'medium',
        'high',
      ]),
    )
    .addOption(
      new Option(
        '--strangers <policy>',
        'for senders who are not contacts (default: hold)',
      ).choices(['allow', 'hold', 'ignore']),
    )
    .action(add);
  clientCommand(adapter, 'remove <name>', 'revoke an adapter, and close its connections').action(
    remove,
  );
}

async function add(
  typed: string,
  { agent = [], trust = '', strangers = '', ...options }: AddOptions,
): Promise<void> {
  const name = parseHandle(typed);
  const { client, home } = await openSession(options);
  const { key, grant, opensBroker } = await client.channels.addAdapter({
    name,
    grant: { agents: agent, trust, strangers },
  });
  saveKey(home, name, key);
  const nats = { url: home.addresses()?.nats ?? null, user: name, password: key };
  if (!opensBroker) {
    process.stderr.write(
      'waggle: this broker does not ask Waggle about logins, so the key is no login there. docs/adapters.md says how to set that up.\n',
    );
  }
  await report(options, { handle: name, key, nats, ...grant }, () =>
    [
      `Added ${name}. It writes to ${grant?.agents.join(', ')}, at up to ${grant?.trust} trust. Strangers: ${grant?.strangers}.`,
      `Its NATS login${nats.url ? ` at ${nats.url}` : ''} is the user ${name}, with the password ${key}`,
      `It publishes on adapter.${name}.message, and answers requests on channel.${name}.`,
    ].join('\n'),
  );
}

async function remove(typed: string, options: SessionOptions): Promise<void> {
  const name = parseHandle(typed);
  const { client, home } = await openSession(options);
  await client.channels.removeAdapter({ name });
  home.removeKey(name);
  await report(options, { handle: name, removed: true }, () => `Removed ${name}.`);
}
