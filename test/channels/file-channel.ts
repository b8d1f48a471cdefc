/**
 * The `waggle` command with one more type of channel, which reads and writes files of JSON lines.
 * It is written against the contract alone, so it is also the smallest example of a channel.
 */

import { appendFile, readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ChannelContext } from '@waggle/api';
import {
  type ChannelDefinition,
  channelDefaults,
  channelThread,
  isBadInput,
  oneAgent,
  type ReadContext,
  SendFailure,
  sharedSettings,
} from '@waggle/channels/contract';
import { settings } from '@waggle/config';
import { z } from 'zod';
import { channelDefinitions } from '../../libs/apps/cli/src/channel-definitions.ts';

const schema = settings.section({
  type: z.literal('file'),
  agent: oneAgent,
  ...sharedSettings('medium', 'allow'),
  input: settings.text,
  output: settings.text,
});

type FileSettings = z.output<typeof schema>;

const fileChannel: ChannelDefinition<FileSettings> = {
  type: 'file',
  schema,
  identityKinds: ['file'],
  read,
  openTransport:
    async ({ output }) =>
    async ({ message }, begin) => {
      if (message.text === 'unsendable') throw new SendFailure('final', 'It cannot be written.');
      await begin();
      await appendFile(output, `${JSON.stringify(message)}\n`);
    },
  threadForFirstMessage: ({ directThread }) => directThread,
};

/** Starts from the first line each time. The keys make that harmless, so it needs no cursor. */
async function read(context: ReadContext<FileSettings>): Promise<void> {
  const { channel, health, signal } = context;
  for (let next = 0; ; await sleep(20, undefined, { signal })) {
    const lines = (await readFile(channel.input, 'utf8')).split('\n').slice(0, -1);
    health.ok();
    for (const line of lines.slice(next)) await submitLine(context, line, ++next);
  }
}

async function submitLine(
  context: ReadContext<FileSettings>,
  line: string,
  number: number,
): Promise<void> {
  const { channel } = context;
  const { from, text } = JSON.parse(line);
  const agent = context.agent();
  const route: ChannelContext = {
    name: channel.handle,
    type: channel.type,
    conversationId: from,
    messageId: String(number),
    displayName: from,
  };
  try {
    const post = await context.prepare({
      ...channelDefaults(channel),
      agent,
      key: route.messageId,
      thread: channelThread(channel.handle, agent.handle, from),
      identities: [`file:${from}`],
      body: text,
      context: { channel: route },
    });
    await context.submit(post);
    context.health.recordMessage();
  } catch (error) {
    if (!isBadInput(error)) throw error;
    await context.deadLetter(`FILE_${channel.handle}`, number, Buffer.from(line), error);
  }
}

channelDefinitions.push(fileChannel);
await import('../../libs/apps/cli/src/main.ts');
