/** The flags that give a message its content, which `send`, `reply` and `ask` share. */

import { isatty } from 'node:tty';
import type { Client } from '@waggle/client';
import { KINDS, LIMITS, parseContent, parsePriority, WaggleError } from '@waggle/model';
import type { SendRequest } from '@waggle/protocol';
import type { Command } from 'commander';
import { commaList, each, requireValue } from './flags.ts';
import { readText } from './read-text.ts';

export interface ContentOptions {
  body?: string;
  subject?: string;
  kind?: string;
  priority?: string;
  labels?: string[];
  label?: string[];
  refs?: string[];
  context?: string;
  attach?: string[];
  allowEmpty?: boolean;
  key?: string;
}

export function withContent(command: Command): Command {
  return command
    .option('--body <text>', 'the text, @FILE, or - for standard input (default: -)')
    .option('--subject <text>', 'a subject')
    .option('--kind <kind>', KINDS.join(', '))
    .option('--priority <priority>', 'urgent, normal or low')
    .option('--labels <labels>', 'labels, separated by commas', commaList)
    .option('--label <label>', 'one label, which may hold a comma; repeatable', each)
    .option('--refs <ids>', 'related messages, separated by commas', commaList)
    .option('--context <json>', 'a JSON object, or @FILE')
    .option('--attach <file>', 'a file of up to 25 MiB; repeatable', each)
    .option('--allow-empty', 'allow a blank body')
    .option('--key <key>', 'makes a retry harmless: the same key gives the same one message');
}

/** Reads and checks everything but the attachments, and needs no bus. */
export async function readContent(options: ContentOptions): Promise<Partial<SendRequest>> {
  const { context, key, allowEmpty = false, attach = [] } = options;
  // When there are attachments, the command does not wait for a body to be typed at a terminal.
  const { body = attach.length > 0 && isatty(0) ? '' : '-' } = options;
  if (body === '-' && context === '-') {
    throw new WaggleError(
      'invalid_input',
      'Only one of the body and the context can be standard input.',
    );
  }
  const content = parseContent({
    priority: parsePriority(options.priority ?? 'normal'),
    subject: options.subject ?? '',
    kind: options.kind ?? '',
    labels: [...(options.labels ?? []), ...(options.label ?? [])],
    refs: options.refs ?? [],
    contextJson:
      context === undefined
        ? ''
        : requireValue('--context', await readText(context, 'context', LIMITS.contextBytes)),
    body: await readText(body, 'body', LIMITS.bodyBytes),
    allowEmpty,
    attachmentIds: attach,
  });
  const idempotencyKey = key === undefined ? '' : requireValue('--key', key);
  return { ...content, allowEmpty, idempotencyKey };
}

/** Checks every file before it uploads any, and returns their ids. */
export async function uploadAttachments(
  client: Client,
  { attach = [] }: ContentOptions,
): Promise<string[]> {
  const { checkFile, uploadFile } = await import('@waggle/client');
  for (const path of attach) await checkFile(path);
  const ids: string[] = [];
  for (const path of attach) ids.push((await uploadFile(client, path)).id);
  return ids;
}
