/**
 * Reads Signal through signal-cli in manual receive mode, so that messages wait at Signal while nobody
 * is subscribed. Once given, a message exists only here, so it is kept and retried until it is stored.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import type { ChannelContext } from '@waggle/api';
import { Alarm, backoffMs } from '@waggle/async';
import { deadLetterRefused } from '@waggle/bus';
import { channelThread } from '@waggle/channels/contract';
import {
  GROUP_PREFIX,
  LONG_TEXT_TYPE,
  readEnvelope,
  SignalClient,
  SignalError,
  type SignalMessage,
  withMentions,
} from '@waggle/channels/signal';
import { LIMITS } from '@waggle/model';
import type { AdapterFile } from '@waggle/protocol';
import { type Arrival, agentOf, isRefusal, prepare, submit, termsOf, withNote } from '../../../../services/ingest/src/submit.ts';
import type { Reading } from '../../../../services/ingest/src/channel-reader.ts';

const PING_MS = 30_000;
const PARTING_MS = 2000;
/** With more than this waiting, or any that cannot be stored, we unsubscribe until all are stored. */
const MOST_WAITING = 200;
/** Tries for each message that is left once we are told to stop. */
const LAST_TRIES = 2;

export async function readSignal(reading: Reading<'signal'>): Promise<void> {
  const { channel, status, signal } = reading;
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
        .call('unsubscribeReceive', { subscription: ending }, PARTING_MS)
        .catch(() => client.close());
  };
  const drain = async (): Promise<void> => {
    while (waiting.length > 0) await keep(reading, client, waiting.shift(), pause);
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
      status.ok();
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

async function keep(
  reading: Reading<'signal'>,
  client: SignalClient,
  params: unknown,
  pause: () => Promise<void>,
): Promise<void> {
  const { bus, channel, status, signal, count } = reading;
  const refuse = async (error: unknown): Promise<void> => {
    const number = Date.now() * 1000 + Math.floor(Math.random() * 1000);
    await deadLetterRefused(
      bus,
      `SIGNAL_${channel.handle}`,
      number,
      Buffer.from(JSON.stringify(params ?? null)),
      error,
    );
    count('refused');
  };
  for (let tries = 1, left = LAST_TRIES; left > 0; tries++, left -= Number(signal.aborted)) {
    try {
      try {
        const message = readEnvelope(params, channel.account);
        if (!message) return;
        await submit(reading, await prepare(reading, await arrivalOf(reading, client, message)));
        status.passed();
      } catch (error) {
        if (!isRefusal(error)) throw error;
        await refuse(error);
      }
      return;
    } catch (error) {
      status.failing(error);
      await pause();
      await sleep(backoffMs(tries, 100, 5000), undefined, { signal }).catch(() => undefined);
    }
  }
  bus.log.error(
    { channel: channel.handle, problem: status.problem },
    'lost a Signal message, which could not be stored before stopping',
  );
}

async function arrivalOf(
  reading: Reading<'signal'>,
  client: SignalClient,
  message: SignalMessage,
): Promise<Arrival> {
  const { channel } = reading;
  const { sender, group, timestamp, attachments } = message;
  const agent = agentOf(reading, channel);
  const files: AdapterFile[] = [];
  let { text } = message;
  let missing = 0;
  for (const { id, contentType, filename, size } of attachments) {
    const fits = (size ?? 0) <= LIMITS.attachmentBytes && files.length < LIMITS.attachments;
    const where = group ? { groupId: group.groupId } : { recipient: sender[0] };
    const found = fits ? await fetchFile(reading, client, { id, ...where }) : undefined;
    const encoded = (found as { data?: unknown } | undefined)?.data;
    const data = typeof encoded === 'string' ? Buffer.from(encoded, 'base64') : undefined;
    if (!data) missing++;
    else if (contentType === LONG_TEXT_TYPE && data.length <= LIMITS.bodyBytes / 2)
      text = data.toString();
    else files.push({ fileName: filename ?? id, mimeType: contentType ?? '', data });
  }
  const conversationId = group ? GROUP_PREFIX + group.groupId : sender[0];
  const context: ChannelContext = {
    name: channel.handle,
    type: channel.type,
    conversationId,
    messageId: String(timestamp),
    displayName: message.displayName.slice(0, LIMITS.nameLength),
  };
  return {
    ...termsOf(channel),
    agent,
    files,
    key: `${sender[0]} ${timestamp}`,
    thread: channelThread(channel.handle, agent.handle, conversationId),
    identities: sender.map((id) => `signal:${id}`),
    arrivedMs: message.arrivedMs,
    subject: group?.groupName?.slice(0, LIMITS.nameLength) ?? '',
    body: withNote(withMentions(text, message.mentions), missing),
    labels: message.isEdit ? ['edit'] : [],
    context: { channel: context },
  };
}

/** Undefined if signal-cli has no such file, or cannot be reached a second time either. The text must not wait on it for ever. */
async function fetchFile(
  { channel, signal }: Reading<'signal'>,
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
