import { isatty } from 'node:tty';
import type { Client } from '@waggle/client';
import { formatDuration, hasCode, messageOf, newRequestId, WaggleError } from '@waggle/model';
import { AskRole, type Message, Stage } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import {
  type ContentOptions,
  readContent,
  uploadAttachments,
  withContent,
} from '../input/content.ts';
import { duration, requireValue } from '../input/flags.ts';
import { messageJson } from '../output/message-view.ts';
import { report } from '../output/print.ts';
import { plural, safeText, warn } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface AskOptions extends SessionOptions, ContentOptions {
  to?: string;
  id?: string;
  timeout: number;
}

interface Question {
  readonly client: Client;
  readonly id: string;
  readonly to: string;
  readonly isHeld: boolean;
}

export function addAskCommand(program: Command): void {
  const command = withContent(
    clientCommand(program, 'ask', 'ask a question, wait, and print the answer').option(
      '--to <handle>',
      'the agent or person to ask',
    ),
  );
  const sendingFlags = command.options
    .map((option) => option.attributeName())
    .filter((name) => name !== 'me' && name !== 'json');
  command
    .addOption(
      new Option('--id <id>', 'send nothing, and wait again for this question').conflicts(
        sendingFlags,
      ),
    )
    .addOption(
      new Option('--timeout <duration>', 'then exit 4; 0 is never')
        .argParser(duration)
        .default(3_600_000, '1h'),
    )
    .action(ask);
}

async function ask(options: AskOptions): Promise<void> {
  const question = await (options.id === undefined
    ? sendQuestion(options)
    : findQuestion(requireValue('--id', options.id), options));
  const { id, to, isHeld } = question;
  if (isHeld)
    notify(
      options,
      `The question is held until an owner releases it. \`waggle trace ${id}\` says why.`,
    );
  else if (isatty(2)) notify(options, `Waiting for ${to} to answer ${id}.`);

  const answer = await waitForAnswer(question, options);
  await report(options, messageJson(answer), () => safeText(answer.body).replace(/\n$/, ''));
  if (answer.attachments.length > 0)
    notify(
      options,
      `The answer has ${plural(answer.attachments.length, 'file')}, which \`waggle read${meFlag(options)} --id ${answer.id} --save .\` saves.`,
    );
}

async function sendQuestion(options: AskOptions): Promise<Question> {
  if (options.to === undefined)
    throw new WaggleError(
      'invalid_input',
      'Give --to HANDLE to ask a question, or --id ID to wait again for one.',
    );
  const recipient = requireValue('--to', options.to);
  if (recipient.includes(','))
    throw new WaggleError('invalid_input', 'A question goes to one handle. Ask each separately.');
  const content = await readContent(options);
  const { client } = await openSession(options);
  const { id, to, held, duplicate } = await client.bus.send({
    ...content,
    to: [recipient],
    ask: true,
    attachmentIds: await uploadAttachments(client, options),
    requestId: newRequestId(),
  });
  if (duplicate) notify(options, `Already asked under that key, so nothing was sent: ${id}`);
  return { client, id, to: to[0] ?? recipient, isHeld: held.length > 0 };
}

async function findQuestion(id: string, options: SessionOptions): Promise<Question> {
  const { client } = await openSession(options);
  const { askRole, recipients } = await client.bus.trace({ id });
  const [recipient] = recipients;
  if (askRole !== AskRole.QUESTION || !recipient)
    throw new WaggleError('invalid_input', `${id} is not a question that was sent with \`ask\`.`);
  return { client, id, to: recipient.handle, isHeld: recipient.stage === Stage.HELD };
}

async function waitForAnswer({ client, id, to }: Question, options: AskOptions): Promise<Message> {
  const { awaitAnswer } = await import('@waggle/client');
  const timeoutMs = options.timeout || Number.POSITIVE_INFINITY;
  const again = `The question stays open. Wait again with \`waggle ask${meFlag(options)} --id ${id}\`, or see where it is with \`waggle trace\`.`;
  try {
    return await awaitAnswer(client, { id, to, timeoutMs, sinceMs: performance.now() });
  } catch (error) {
    if (hasCode(error, 'timeout'))
      throw new WaggleError(
        'timeout',
        `${to} has not answered within ${formatDuration(timeoutMs)}. ${again}`,
      );
    if (hasCode(error, 'unavailable'))
      throw new WaggleError('unavailable', `${messageOf(error)} ${again}`);
    throw error;
  }
}

/** Standard output has only the answer. With `--json`, standard error is kept for the error alone. */
function notify({ json }: SessionOptions, text: string): void {
  if (!json) warn(text);
}

function meFlag({ me }: SessionOptions): string {
  return me === undefined ? '' : ` --me ${me}`;
}
