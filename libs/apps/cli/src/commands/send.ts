import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import type { Client } from '@waggle/client';
import {
  formatDuration,
  newRequestId,
  parseThreadName,
  stageName,
  WaggleError,
} from '@waggle/model';
import { type RecipientTrace, type SendRequest, type SendResponse, Stage } from '@waggle/protocol';
import { type Command, Option } from 'commander';
import {
  type ContentOptions,
  readContent,
  uploadAttachments,
  withContent,
} from '../input/content.ts';
import { commaList, duration, requireValue } from '../input/flags.ts';
import { recipientsText } from '../output/message-view.ts';
import { print, report } from '../output/print.ts';
import { safeLine } from '../output/terminal.ts';
import { clientCommand, openSession, type SessionOptions } from '../session.ts';

interface SendOptions extends SessionOptions, ContentOptions {
  quiet?: boolean;
  waitFor?: string;
  waitTimeout: number;
}

export function addSendCommands(program: Command): void {
  withSendFlags(
    clientCommand(program, 'send', 'send a message')
      .requiredOption('--to <handles>', 'recipients, separated by commas', commaList)
      .option('--thread <name>', 'the conversation (default: the direct one with the recipient)')
      .option('--via <leader>', 'relay it: --to is a teammate whom only this leader can reach')
      .option('--team <name>', "with --via: names the thread (default: the leader's handle)")
      .option('--allow-self', 'allow yourself as a recipient'),
  ).action(
    (
      options: SendOptions & {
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

  withSendFlags(
    clientCommand(program, 'reply', 'answer a message, in its thread').requiredOption(
      '--id <id>',
      'the message',
    ),
  ).action((options: SendOptions & { id: string }) =>
    send(options, { replyTo: requireValue('--id', options.id) }),
  );
}

function withSendFlags(command: Command): Command {
  return withContent(command)
    .option('--quiet', "print only the message's id")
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

async function send(options: SendOptions, placement: Partial<SendRequest>): Promise<void> {
  const content = await readContent(options);
  const { client } = await openSession(options);
  const sent = await client.bus.send({
    ...placement,
    ...content,
    attachmentIds: await uploadAttachments(client, options),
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
