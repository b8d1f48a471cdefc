import { type ApiReach, apiContact, apiReach, apiRequest } from '@waggle/api';
import { parsePeer, WaggleError } from '@waggle/model';
import { ContactChange } from '@waggle/protocol';
import type { Command } from 'commander';
import { report } from '../output/print.ts';
import { safeLine, table } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

type Options = SessionOptions & { agent?: string; note?: string; body?: string };

const CHANGES = [
  ['remove <id>', 'end a contact, for both', ContactChange.REMOVE, 'removed'],
  [
    'block <id>',
    "refuse someone's messages, and a person's agents' too",
    ContactChange.BLOCK,
    'blocked',
  ],
  ['unblock <id>', 'lift a block', ContactChange.UNBLOCK, 'unblocked'],
  [
    'add <identity>',
    'approve someone on a channel, like email:ann@example.com',
    ContactChange.ADD,
    'added',
  ],
  [
    'link <id> <identity>',
    'say that an identity is this contact too',
    ContactChange.LINK,
    'linked',
  ],
] as const;

export function addContactCommands(program: Command): void {
  const contact = program
    .command('contact')
    .description('ask for, list, remove and block contacts');
  const command = (usage: string, description: string): Command =>
    clientCommand(contact, usage, description).option(
      '--agent <handle>',
      'act for this agent of yours',
    );
  const commandWithNote = (usage: string, description: string): Command =>
    clientCommand(contact, usage, description).option('--note <text>', 'for the owner who decides');

  commandWithNote('request <handle>', "ask to become someone's contact").action(request);
  commandWithNote(
    'reach-out <handle>',
    'write to someone if you may, and ask for contact if you must',
  )
    .option('--body <text>', 'what to send')
    .action(reachOut);
  command('list', 'list contacts, and those who are blocked').action((options) =>
    show(undefined, options),
  );
  command('get <id>', 'show one contact').action(show);
  for (const [usage, description, change, done] of CHANGES) {
    command(usage, description).action(async function (this: Command) {
      const [typed = '', identity] = this.args;
      const [id, options] = [parsePeer(typed), this.opts<Options>()];
      const { client } = await openSession(options);
      await client.access.changeContact({ agent: options.agent, id, change, identity });
      await report(options, { id, [done]: true }, () => `${id} is ${done}.`);
    });
  }
}

async function show(id: string | undefined, options: Options): Promise<void> {
  const { client } = await openSession(options);
  const query = { agent: options.agent, id: id === undefined ? '' : parsePeer(id) };
  const contacts = (await client.access.listContacts(query)).contacts.map(apiContact);
  await report(options, id ? contacts[0] : contacts, () => {
    const rows = contacts.map((one) =>
      [one.id, one.blocked ? 'blocked' : 'contact', one.displayName, one.identities.join(', ')].map(
        safeLine,
      ),
    );
    return rows.length > 0 ? table(rows, ['ID', 'STATUS', 'NAME', 'ALSO']) : 'No contacts.';
  });
}

async function request(handle: string, options: Options): Promise<void> {
  const { client } = await openSession(options);
  const made = apiRequest(
    (await client.access.requestContact({ handle, note: options.note })).request,
  );
  if (made.status === 'rejected') {
    throw new WaggleError(
      'forbidden',
      `The owner of ${made.targetId} rejected ${made.id}. They can still approve it, or you can ask again after ${made.expiresAt}.`,
    );
  }
  await report(
    options,
    made,
    () => `The request to ${made.targetId}, ${made.id}, is ${made.status}.`,
  );
}

async function reachOut(handle: string, options: Options): Promise<void> {
  const { client } = await openSession(options);
  const reach = apiReach(
    await client.access.reachOut({ handle, note: options.note, text: options.body }),
  );
  if (reach.status === 'unavailable') throw new WaggleError('forbidden', reach.reason);
  await report(options, reach, () => reachText(reach));
}

function reachText(reach: Exclude<ApiReach, { status: 'unavailable' }>): string {
  if (reach.status === 'requested')
    return `Nothing was sent: their owner has to approve ${reach.requestId} first.`;
  return reach.status === 'messaged'
    ? `Sent: ${reach.messageId}`
    : `The conversation is open: ${reach.conversationId}`;
}
