import { untilAborted } from '@waggle/async';
import type { Channel } from '@waggle/channels/contract';
import { GROUP_PREFIX, SignalClient, SignalError } from '@waggle/channels/signal';
import { z } from 'zod';
import { type Fault, SendFailure, type Transport } from '../../contract/src/transport.ts';

const IO_ERROR = -3;
const RATE_LIMIT = -5;
/** It broke somewhere, perhaps after sending. */
const INTERNAL_ERROR = -32_603;
const BY_CODE = new Map<number, Fault>([
  [IO_ERROR, 'down'],
  [RATE_LIMIT, 'down'],
  [INTERNAL_ERROR, 'lost'],
]);
const PASSING = ['NETWORK_FAILURE', 'RATE_LIMIT_FAILURE'];

const response = z.object({
  results: z.array(z.object({ type: z.string(), retryAfterSeconds: z.number().nullish() })).min(1),
});

export function toSignal(channel: Channel<'signal'>): Transport {
  return async (
    { message: { subject, text, attachments, to }, route: { conversationId, messageId } },
    begin,
    signal,
  ) => {
    const isGroup = conversationId.startsWith(GROUP_PREFIX);
    // Among many, an answer quotes what it answers.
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
      // Always data, never a path, which signal-cli would read from its own disk.
      attachments: attachments.map(
        ({ fileName, mimeType, data }) =>
          `data:${mimeType};filename=${fileName.replace(/[^\w.-]/g, '_')};base64,${data}`,
      ),
    };
    const client = await SignalClient.connect(channel, signal);
    try {
      await begin();
      judge(await untilAborted(client.call('send', params), signal));
    } catch (error) {
      if (!(error instanceof SignalError)) throw error;
      // A network failure comes as a user error too, so the results say more than the code.
      if (judge((error.data as { response?: unknown } | null)?.response)) return;
      throw new SendFailure(BY_CODE.get(error.code) ?? 'final', `${error.message} (${error.code})`);
    } finally {
      client.close();
    }
  };
}

/** True if anyone got it, since trying again would repeat it for them. Throws if nobody did. */
function judge(given: unknown): boolean {
  const results = response.safeParse(given).data?.results;
  if (!results) return false;
  const types = [...new Set(results.map(({ type }) => type))];
  if (types.includes('SUCCESS')) return true;
  const waitS = results.reduce(
    (most, { retryAfterSeconds }) => Math.max(most, retryAfterSeconds ?? 0),
    0,
  );
  const fault = types.some((type) => PASSING.includes(type)) ? 'down' : 'final';
  throw new SendFailure(
    fault,
    `Signal could not send it: ${types.join(', ')}.`,
    Math.round(1000 * waitS),
  );
}
