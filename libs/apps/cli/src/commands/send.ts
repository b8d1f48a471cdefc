import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { backoffMs } from '@waggle/async';
import type { Client } from '@waggle/client';
import {
  formatDuration,
  KINDS,
  LIMITS,
  newRequestId,
  parseContent,
  parsePriority,
  parseThreadName,
  stageName,
  WaggleError,
} from '@waggle/model';
import { type RecipientTrace, type SendRequest, type SendResponse, Stage } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import { commaList, duration, each } from '../input/flags.ts';
import { readText } from '../input/read-text.ts';
import { recipientsText } from '../output/message-view.ts';
import { print, report } from '../output/print.ts';
import { safeLine } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface ContentOptions extends SessionOptions {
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
  quiet?: boolean;
  waitFor?: string;
  waitTimeout: number;
}

export function addSendCommands(program: Command): void {
  withContent(
    clientCommand(program, 'send', 'send a message')
      .requiredOption('--to <handles>', 'recipients, separated by commas', commaList)
      .option('--thread <name>', 'the conversation (default: the direct one with the recipient)')
      .option('--via <leader>', 'relay it: --to is a teammate whom only this leader can reach')
      .option('--team <name>', "with --via: names the thread (default: the leader's handle)")
      .option('--allow-self', 'allow yourself as a recipient'),
  ).action(
    (
      options: ContentOptions & {
        to: string[];
        thread?: string;
        allowSelf?: boolean;
        via?: string;
        team?: string;
      },
    ) => {
      const thread = options.thread === undefined ? '' : parseThreadName(options.thread);
      return send(options, {
        to: options.to,
        thread,
        allowSelf: options.allowSelf,
        via: options.via,
        team: options.team,
      });
    },
  );

  withContent(
    clientCommand(program, 'reply', 'answer a message, in its thread').requiredOption(
      '--id <id>',
      'the message',
    ),
  ).action((options: ContentOptions & { id: string }) =>
    send(options, { replyTo: requireValue('--id', options.id) }),
  );
}

function withContent(command: Command): Command {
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
    .option('--quiet', "print only the message's id")
    .option('--key <key>', 'makes a retry harmless: the same key gives the same one message')
    .addOption(
      new Option('--wait-for <stage>', 'wait until every recipient has handled it').choices([
        'drained',
        'handled',
      ]),
    )
    .addOption(
      new Option('--wait-timeout <duration>', 'then exit 4; 0 is never')
        .argParser(duration)
        .default(120_000, '120s'),
    );
}

async function send(options: ContentOptions, placement: Partial<SendRequest>): Promise<void> {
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
  const { client } = await openSession(options);
  const { checkFile, uploadFile } = await import('@waggle/client');
  for (const path of attach) await checkFile(path);
  const attachmentIds: string[] = [];
  for (const path of attach) attachmentIds.push((await uploadFile(client, path)).id);
  const sent = await client.bus.send({
    attachmentIds,
    ...placement,
    ...content,
    allowEmpty,
    idempotencyKey,
    requestId: newRequestId(),
  });

  const { id, thread, conversationId, to, duplicate, held } = sent;
  const json = { id, thread, conversationId, to, duplicate, held };
  const what = duplicate ? 'Already sent under that key' : `Sent to ${recipientsText(to)}`;
  const wait =
    held.length > 0
      ? `\nIt is held for ${recipientsText(held)}, until an owner releases it. \`waggle trace\` says why.`
      : '';
  const sentence = `${what} in ${safeLine(thread)}: ${id}${wait}`;
  const output = options.quiet ? id : sentence;
  if (!options.waitFor) return report(options, json, () => output);

  // The id is printed whatever comes of the wait, since the message has been sent.
  if (!options.json) await print(`${output}\n`);
  const { recipients, problem } = await waitUntilHandled(client, sent, options.waitTimeout);
  const stages = recipients.map(({ handle, stage }) => ({ handle, stage: stageName(stage) }));
  if (options.json || !(problem || options.quiet))
    await report(options, { ...json, recipients: stages }, () => 'It was handled.');
  if (problem) throw problem;
}

/**
 * Rejects an empty flag, so that an unset shell variable is not mistaken for leaving the flag out.
 */
function requireValue(flag: string, value: string): string {
  if (value.trim() !== '') return value;
  throw new WaggleError('invalid_input', `${flag} is empty. Give it a value.`);
}

async function waitUntilHandled(
  client: Client,
  { id }: SendResponse,
  timeoutMs: number,
): Promise<{ recipients: RecipientTrace[]; problem?: unknown }> {
  const signal = timeoutMs > 0 ? AbortSignal.timeout(timeoutMs) : undefined;
  const failedStages: Stage[] = [Stage.DEAD, Stage.EXPIRED, Stage.REJECTED, Stage.UNKNOWN];
  let recipients: RecipientTrace[] = [];
  for (let tries = 1; !signal?.aborted; tries++) {
    try {
      ({ recipients } = await client.bus.trace({ id }, signal));
      if (recipients.every(({ stage }) => stage === Stage.HANDLED)) return { recipients };
    } catch (error) {
      if (error instanceof WaggleError && error.code !== 'unavailable')
        return { recipients, problem: error };
    }
    const failed = recipients.find(({ stage }) => failedStages.includes(stage));
    if (failed) {
      const what = `The message is ${stageName(failed.stage)} for ${failed.handle}: ${safeLine(failed.reason)}`;
      return { recipients, problem: new WaggleError('failed_precondition', what) };
    }
    await sleep(backoffMs(tries, 20, 400), undefined, { signal }).catch(() => undefined);
  }
  const late = `Sent, but not handled within ${formatDuration(timeoutMs)}. Follow it with \`waggle trace ${id}\`.`;
  return { recipients, problem: new WaggleError('timeout', late) };
}
