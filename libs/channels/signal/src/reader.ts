/**
 * Reads Signal through signal-cli in manual receive mode, so that messages wait at Signal while
 * nobody is subscribed. Once signal-cli has handed a message over, it exists only in this process,
 * so it is retried until it is stored.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import type { ChannelContext } from '@waggle/api';
import { Alarm, backoffMs } from '@waggle/async';
import {
  channelDefaults,
  channelThread,
  type IncomingMessage,
  isBadInput,
  noteMissingFiles,
  provesSender,
  type ReadContext,
} from '@waggle/channels/contract';
import { LIMITS, referenceIn } from '@waggle/model';
import type { AdapterFile } from '@waggle/protocol';
import {
  GROUP_PREFIX,
  LONG_TEXT_TYPE,
  readEnvelope,
  type SignalMessage,
  withMentions,
} from './read-envelope.ts';
import type { SignalSettings } from './settings.ts';
import { SignalClient, SignalError } from './signal-client.ts';

const PING_MS = 30_000;
const UNSUBSCRIBE_MS = 2000;
/**
 * With more than this waiting, or any that cannot be stored, we unsubscribe until all are stored.
 */
const MOST_WAITING = 200;
/** How often each remaining message is tried once the reader has been told to stop. */
const LAST_TRIES = 2;

export async function readSignal(context: ReadContext<SignalSettings>): Promise<void> {
  const { channel, health, signal } = context;
  const client = await SignalClient.connect(channel, signal);
  const alarm = new Alarm(signal);
  const waiting: unknown[] = [];
  let subscription: unknown;
  let lost: Error | undefined;

  const pause = async (): Promise<void> => {
    const ending = subscription;
    subscription = undefined;
    if (ending !== undefined)
      await client
        .call('unsubscribeReceive', { subscription: ending }, UNSUBSCRIBE_MS)
        .catch(() => client.close());
  };
  const drain = async (): Promise<void> => {
    while (waiting.length > 0) await storeNotification(context, client, waiting.shift(), pause);
  };
  client.onReceive = (params) => {
    if (waiting.push(params) > MOST_WAITING) void pause();
    alarm.ring();
  };
  void client.closed.then((error) => {
    lost = error;
    alarm.ring();
  });

  try {
    while (!lost) {
      subscription ??= await client.call('subscribeReceive');
      health.ok();
      await alarm.wait(PING_MS);
      if (waiting.length === 0 && !lost) await client.call('version', { account: undefined });
      await drain();
    }
    throw lost;
  } finally {
    await pause();
    await drain();
    client.close();
  }
}

/**
 * Stores one notification as a message or a dead letter, and retries with the subscription paused
 * until that works.
 */
async function storeNotification(
  context: ReadContext<SignalSettings>,
  client: SignalClient,
  params: unknown,
  pause: () => Promise<void>,
): Promise<void> {
  const { bus, channel, health, signal } = context;
  const deadLetter = async (error: unknown): Promise<void> => {
    const number = Date.now() * 1000 + Math.floor(Math.random() * 1000);
    await context.deadLetter(
      `SIGNAL_${channel.handle}`,
      number,
      Buffer.from(JSON.stringify(params ?? null)),
      error,
    );
  };
  for (let tries = 1, left = LAST_TRIES; left > 0; tries++, left -= Number(signal.aborted)) {
    try {
      try {
        const message = readEnvelope(params, channel.account);
        if (!message) return;
        await context.submit(
          await context.prepare(await toIncomingMessage(context, client, message)),
        );
        health.recordMessage();
      } catch (error) {
        if (!isBadInput(error)) throw error;
        await deadLetter(error);
      }
      return;
    } catch (error) {
      health.failing(error);
      await pause();
      await sleep(backoffMs(tries, 100, 5000), undefined, { signal }).catch(() => undefined);
    }
  }
  bus.log.error(
    { channel: channel.handle, problem: health.problem },
    'lost a Signal message, which could not be stored before stopping',
  );
}

async function toIncomingMessage(
  context: ReadContext<SignalSettings>,
  client: SignalClient,
  message: SignalMessage,
): Promise<IncomingMessage> {
  const { channel } = context;
  const { sender, group, timestamp, attachments } = message;
  const agent = context.agent();
  const files: AdapterFile[] = [];
  let { text } = message;
  let missing = 0;
  for (const { id, contentType, filename, size } of attachments) {
    const fits = (size ?? 0) <= LIMITS.attachmentBytes && files.length < LIMITS.attachments;
    const where = group ? { groupId: group.groupId } : { recipient: sender[0] };
    const found = fits ? await fetchFile(context, client, { id, ...where }) : undefined;
    const encoded = (found as { data?: unknown } | undefined)?.data;
    const data = typeof encoded === 'string' ? Buffer.from(encoded, 'base64') : undefined;
    if (!data) missing++;
    else if (contentType === LONG_TEXT_TYPE && data.length <= LIMITS.bodyBytes / 2)
      text = data.toString();
    else files.push({ fileName: filename ?? id, mimeType: contentType ?? '', data });
  }
  const conversationId = group ? GROUP_PREFIX + group.groupId : sender[0];
  const channelContext: ChannelContext = {
    name: channel.handle,
    type: channel.type,
    conversationId,
    messageId: String(timestamp),
    displayName: message.displayName.slice(0, LIMITS.nameLength),
  };
  // Signal quotes a message by a time that we do not keep, so a request is known by its text.
  const inReplyTo = message.quote ? (referenceIn(message.quote.text ?? '') ?? 'other') : '';
  // An edit may be of a message from before the approval.
  const isVerified = provesSender(channel.trust) && !message.isEdit;
  return {
    ...channelDefaults(channel),
    verified: isVerified ? { text, inReplyTo } : undefined,
    agent,
    files,
    key: `${sender[0]} ${timestamp}`,
    thread: channelThread(channel.handle, agent.handle, conversationId),
    identities: sender.map((id) => `signal:${id}`),
    arrivedMs: message.arrivedMs,
    subject: group?.groupName?.slice(0, LIMITS.nameLength) ?? '',
    body: noteMissingFiles(withMentions(text, message.mentions), missing),
    labels: message.isEdit ? ['edit'] : [],
    context: { channel: channelContext },
  };
}

/**
 * Returns undefined if signal-cli has no such file, or if a second connection fails too, so that
 * the text never waits for ever on a file.
 */
async function fetchFile(
  { channel, signal }: ReadContext<SignalSettings>,
  client: SignalClient,
  params: object,
): Promise<unknown> {
  let again: SignalClient | undefined;
  try {
    return await client.call('getAttachment', params).catch(async (error: unknown) => {
      if (error instanceof SignalError) throw error;
      again = await SignalClient.connect(channel, signal);
      return again.call('getAttachment', params);
    });
  } catch {
    return undefined;
  } finally {
    again?.close();
  }
}
