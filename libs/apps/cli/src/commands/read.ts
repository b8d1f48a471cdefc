import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Client } from '@waggle/client';
import { hasCode, parseKind, parsePriority } from '@waggle/model';
import { Folder, Message } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import { count, each } from '../input/flags.ts';
import { messageJson, messageSummary, messageText } from '../output/message-view.ts';
import { report, reportList } from '../output/print.ts';
import { safeLine } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface ListOptions extends SessionOptions {
  cur?: boolean;
  limit?: number;
  offset?: number;
  from?: string;
  thread?: string;
  kind?: string;
  priority?: string;
  label?: string[];
}

export function addReadingCommands(program: Command): void {
  clientCommand(program, 'list', 'list your inbox, oldest first, and consume nothing')
    .option('--new', 'messages that are not yet handled (the default)')
    .addOption(new Option('--cur', 'messages that are handled').conflicts('new'))
    .option('--limit <count>', 'the most messages (default: all)', count)
    .option('--offset <count>', 'skip this many first', count)
    .option('--from <handle>', 'only from this sender')
    .option('--thread <name>', 'only in this thread')
    .option('--kind <kind>', 'only of this kind')
    .option('--priority <priority>', 'only of this priority')
    .option('--label <label>', 'only with this label; repeat it to require several', each)
    .action(list);

  clientCommand(program, 'read', 'print one message, and mark it handled')
    .requiredOption('--id <id>', 'the message')
    .option('--save <dir>', 'save its attachments in this folder')
    .action(read);

  clientCommand(program, 'thread', 'print a conversation in order')
    .requiredOption('--id <thread>', "a thread's name, or a conversation's id")
    .option('--limit <count>', 'only the last so many messages', count)
    .option('--include-body', 'accepted for scripts; bodies are always included')
    .action(thread);
}

async function list(options: ListOptions): Promise<void> {
  const { cur, limit, offset, from = '', thread = '', kind = '', priority, label = [] } = options;
  const priorities = priority === undefined ? [] : [parsePriority(priority)];
  const filter = { sender: from, thread, kind: parseKind(kind), priorities, labels: label };
  const { client } = await openSession(options);
  const pages = client.bus.listInbox({
    folder: cur ? Folder.HANDLED : Folder.NEW,
    filter,
    offset,
    limit,
  });
  await reportList(options, pages, (page) => page.messages, {
    json: messageJson,
    text: messageSummary,
    empty: cur ? 'No handled messages.' : 'No new messages.',
  });
}

async function read(options: SessionOptions & { id: string; save?: string }): Promise<void> {
  const { id } = options;
  const { client } = await openSession(options);
  const { message = Message.create() } = await client.bus.getMessage({ id });
  const { body, ...header } = messageJson(message);
  const saved = options.save === undefined ? undefined : await save(client, message, options.save);
  const lines = [messageText(message), ...(saved ?? []).map((path) => `Saved ${safeLine(path)}`)];
  await report(options, { header, body, saved }, () => lines.join('\n'));
  await client.bus.markHandled({ id }).catch((error: unknown) => {
    // A sender, or another member, may read a message that is not in its inbox.
    if (!hasCode(error, 'not_found')) throw error;
  });
}

/**
 * Saves a message's attachments. The sender chose their names, so no existing file is overwritten.
 */
async function save(client: Client, { attachments }: Message, folder: string): Promise<string[]> {
  const { downloadFile, safeNames } = await import('@waggle/client');
  const present = await readdir(folder).catch(() => []);
  const names = safeNames(
    attachments.map(({ fileName }) => fileName),
    present,
  );
  const paths = names.map((name) => join(folder, name));
  for (const [i, { id }] of attachments.entries()) await downloadFile(client, id, paths[i] ?? '');
  return paths;
}

async function thread(options: SessionOptions & { id: string; limit?: number }): Promise<void> {
  const { client } = await openSession(options);
  const pages = client.bus.readThread({ thread: options.id, limit: options.limit });
  await reportList(options, pages, (page) => page.messages, {
    json: messageJson,
    text: messageText,
    empty: 'No messages within retention.',
  });
}
