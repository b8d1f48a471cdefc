import { apiHeld } from '@waggle/api';
import { ReviewAction } from '@waggle/protocol';
import type { Command } from 'commander';
import { each } from '../input/flags.ts';
import { messageJson, messageSummary, messageText } from '../output/message-view.ts';
import { report, reportList } from '../output/print.ts';
import { paint, plural, safeLine } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

type Options = SessionOptions & { id?: string[]; all?: boolean; full?: boolean };

const ACTIONS = [
  [
    'release',
    'deliver them, with what waited behind them; resumes a paused conversation',
    ReviewAction.RELEASE,
  ],
  ['dismiss', 'reject them', ReviewAction.DISMISS],
  ['block', 'block their senders, and reject all that is held from them', ReviewAction.BLOCK],
] as const;

export function addHeldCommands(program: Command): void {
  const held = program
    .command('held')
    .description('review the messages that are held for you and your agents');
  clientCommand(held, 'list', 'list them, and why')
    .option('--full', 'with their whole text')
    .action(list);
  for (const [name, description, action] of ACTIONS) {
    clientCommand(held, `${name} [ids...]`, description)
      .option('--id <id>', "a message's id, or a conversation's; repeatable", each)
      .option('--all', 'every one')
      .action((ids: string[], options: Options) =>
        review(action, [...ids, ...(options.id ?? [])], options),
      );
  }
}

async function list(options: Options): Promise<void> {
  const { client } = await openSession(options);
  const view = options.full ? messageText : messageSummary;
  await reportList(options, client.review.listHeld(), (page) => page.held, {
    json: (one) => ({ ...apiHeld(one), message: one.message ? messageJson(one.message) : null }),
    text: ({ id, recipient, reason, message }) =>
      `${paint('yellow', 'Held')} for ${recipient}: ${safeLine(reason)}\n${message ? view(message) : id}`,
    empty: 'Nothing is held.',
  });
}

async function review(action: ReviewAction, ids: string[], options: Options): Promise<void> {
  const { client } = await openSession(options);
  const counts = await client.review.reviewHeld({ action, ids, all: options.all });
  await report(
    options,
    counts,
    () => `Released ${plural(counts.released, 'message')}, and dismissed ${counts.dismissed}.`,
  );
}
