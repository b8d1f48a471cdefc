import { channelSubject, MAX_EVENT_BYTES, type OutboundAnswer } from '@waggle/api';
import { untilAborted } from '@waggle/async';
import type { Bus } from '@waggle/bus';
import { type Channel, type Fault, SendFailure, type Transport } from '@waggle/channels/contract';
import { formatDuration, formatSize } from '@waggle/model';
import { NoRespondersError } from '@waggle/nats';
import type { AdapterSettings } from './settings.ts';

const FAULTS = new Map<unknown, Fault>([
  ['retry', 'later'],
  ['failed', 'final'],
  ['unknown', 'unknown'],
]);

/**
 * Sends each message as a plain NATS request. Delivery keeps the queue, the order and the retries,
 * so an adapter needs no consumer.
 */
export function adapterTransport(
  bus: Bus,
  { handle, timeout }: Channel<AdapterSettings>,
): Transport {
  return async ({ message }, begin, signal) => {
    const data = Buffer.from(JSON.stringify(message));
    if (data.length > MAX_EVENT_BYTES) {
      throw new SendFailure(
        'final',
        `With its attachments it is over the ${formatSize(MAX_EVENT_BYTES)} that an adapter can be sent.`,
      );
    }
    await begin();
    const reply = await untilAborted(
      bus.request(channelSubject(handle), data, timeout),
      signal,
    ).catch((error: unknown) => {
      if (error instanceof NoRespondersError)
        throw new SendFailure('down', `The adapter ${handle} is not connected.`);
      throw new SendFailure(
        'lost',
        `The adapter did not answer within ${formatDuration(timeout)}.`,
      );
    });
    const answer = parseAnswer(reply.data);
    if (answer?.status === 'sent') return;
    const fault = FAULTS.get(answer?.status);
    if (!answer || !fault)
      throw new SendFailure('unknown', 'The adapter\'s answer is not like {"status":"sent"}.');
    throw new SendFailure(
      fault,
      `The adapter says: ${typeof answer.reason === 'string' ? answer.reason : answer.status}`,
    );
  };
}

/** An empty answer means that the message was sent. */
function parseAnswer(data: Uint8Array): OutboundAnswer | undefined {
  try {
    return data.length === 0 ? { status: 'sent' } : JSON.parse(Buffer.from(data).toString());
  } catch {
    return undefined;
  }
}
