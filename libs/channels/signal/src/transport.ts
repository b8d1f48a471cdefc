import { untilAborted } from '@waggle/async';
import { type Channel, type Fault, SendFailure, type Transport } from '@waggle/channels/contract';
import { z } from 'zod';
import { GROUP_PREFIX } from './read-envelope.ts';
import type { SignalSettings } from './settings.ts';
import { SignalClient, SignalError } from './signal-client.ts';

const IO_ERROR = -3;
const RATE_LIMIT = -5;
/** signal-cli failed at an unknown point, perhaps after sending. */
const INTERNAL_ERROR = -32_603;
const BY_CODE = new Map<number, Fault>([
  [IO_ERROR, 'down'],
  [RATE_LIMIT, 'down'],
  [INTERNAL_ERROR, 'lost'],
]);
const TRANSIENT_FAILURES = ['NETWORK_FAILURE', 'RATE_LIMIT_FAILURE'];

const response = z.object({
  results: z.array(z.object({ type: z.string(), retryAfterSeconds: z.number().nullish() })).min(1),
});

export function signalTransport(channel: Channel<SignalSettings>): Transport {
  return async (
    { message: { subject, text, attachments, to }, route: { conversationId, messageId } },
    begin,
    signal,
  ) => {
    const isGroup = conversationId.startsWith(GROUP_PREFIX);
    // In a group, a reply quotes the message that it answers.
    const quote = messageId && {
      quoteTimestamp: Number(messageId),
      quoteAuthor: to.slice(to.indexOf(':') + 1),
    };
    const params = {
      ...(isGroup
        ? { groupId: conversationId.slice(GROUP_PREFIX.length), ...quote }
        : { recipient: [conversationId] }),
      // Signal has no subject, and an answer's would only repeat its group's name.
      message: subject && !messageId ? `${subject}\n\n${text}` : text,
      // An attachment is always sent as data and never as a path, which signal-cli would read from
      // its own disk.
      attachments: attachments.map(
        ({ fileName, mimeType, data }) =>
          `data:${mimeType};filename=${fileName.replace(/[^\w.-]/g, '_')};base64,${data}`,
      ),
    };
    const client = await SignalClient.connect(channel, signal);
    try {
      await begin();
      checkResults(await untilAborted(client.call('send', params), signal));
    } catch (error) {
      if (!(error instanceof SignalError)) throw error;
      // A network failure comes as a user error too, so the results say more than the code.
      if (checkResults((error.data as { response?: unknown } | null)?.response)) return;
      throw new SendFailure(BY_CODE.get(error.code) ?? 'final', `${error.message} (${error.code})`);
    } finally {
      client.close();
    }
  };
}

/**
 * Returns true if any recipient got the message, since a retry would repeat it for them. Throws if
 * none did, and returns false if there are no results.
 */
function checkResults(given: unknown): boolean {
  const results = response.safeParse(given).data?.results;
  if (!results) return false;
  const types = [...new Set(results.map(({ type }) => type))];
  if (types.includes('SUCCESS')) return true;
  const waitS = results.reduce(
    (most, { retryAfterSeconds }) => Math.max(most, retryAfterSeconds ?? 0),
    0,
  );
  const fault = types.some((type) => TRANSIENT_FAILURES.includes(type)) ? 'down' : 'final';
  throw new SendFailure(
    fault,
    `Signal could not send it: ${types.join(', ')}.`,
    Math.round(1000 * waitS),
  );
}
