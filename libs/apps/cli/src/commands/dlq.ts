import { apiDeadLetter } from '@waggle/api';
import type { DeadLetter } from '@waggle/protocol';
import type { Command } from 'commander';
import { messageJson, messageSummary } from '../output/message-view.ts';
import { report, reportList } from '../output/print.ts';
import { ago, paint, plural, safeLine } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface Selection extends SessionOptions {
  id?: string;
  all?: boolean;
}

export function addDlqCommands(program: Command): void {
  const dlq = program.command('dlq').description('list, retry and purge dead letters');
  clientCommand(dlq, 'list', "list your dead letters and, for an owner, its agents'").action(list);
  clientCommand(dlq, 'retry', 'put dead letters back in their inboxes')
    .option('--id <id>', 'this message')
    .option('--all', 'every one')
    .action(retry);
  clientCommand(dlq, 'purge', 'give dead letters up; their messages stay in history')
    .option('--id <id>', 'this message')
    .option('--all', 'every one (the default)')
    .action(purge);
}

async function list(options: SessionOptions): Promise<void> {
  const { client } = await openSession(options);
  await reportList(options, client.bus.listDeadLetters(), (page) => page.deadLetters, {
    json: (one) => ({
      ...apiDeadLetter(one),
      message: one.message ? messageJson(one.message) : null,
    }),
    text: deadLetterText,
    empty: 'No dead letters.',
  });
}

function deadLetterText({ id, recipient, reason, attempts, deadMs, message }: DeadLetter): string {
  const what = `${recipient ? `for ${recipient}` : id}, ${ago(deadMs)}, after ${plural(attempts, 'attempt')}`;
  return `${paint('red', 'Dead')} ${what}: ${safeLine(reason)}${message ? `\n${messageSummary(message)}` : ''}`;
}

async function retry({ id, all, ...options }: Selection): Promise<void> {
  const { client } = await openSession(options);
  const { count } = await client.bus.retryDeadLetters({ id, all });
  await report(options, { retried: count }, () => `Retried ${plural(count, 'dead letter')}.`);
}

async function purge({ id, all = id === undefined, ...options }: Selection): Promise<void> {
  const { client } = await openSession(options);
  const { count } = await client.bus.purgeDeadLetters({ id, all });
  await report(options, { purged: count }, () => `Purged ${plural(count, 'dead letter')}.`);
}
