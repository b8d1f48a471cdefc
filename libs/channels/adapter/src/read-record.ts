/** What one record of an adapter's stream asks for, held to what the adapter was granted. */

import { adapterSubject, type ChannelContext } from '@waggle/api';
import type { StoredRecord } from '@waggle/bus';
import { type Channel, channelThread } from '@waggle/channels/contract';
import { TRUST_LEVELS, type TrustLevel } from '@waggle/config';
import { decodeText, quote, WaggleError } from '@waggle/model';
import { Priority } from '@waggle/protocol';
import { arrivalOfEnvelope } from '../../../../services/ingest/src/envelopes.ts';
import { type Arrival, agentOf, termsOf } from '../../../../services/ingest/src/submit.ts';
import { type AdapterPayload, parsePayload } from './payloads.ts';
import type { Reading } from '../../../../services/ingest/src/channel-reader.ts';

const KINDS = ['message', 'event', 'orchestrator'] as const;

/** Stands for the adapter itself, where an event has no sender. */
const ITSELF = 'adapter';

export async function arrivalOf(
  reading: Reading<'adapter'>,
  { data, headers, sequence, timeMs }: StoredRecord,
): Promise<Arrival> {
  const { channel } = reading;
  const { handle } = channel;
  const subject = headers?.last('Nats-Subject') ?? '';
  const kind = KINDS.find((one) => subject === adapterSubject(handle, one));
  if (!kind) {
    const known = KINDS.map((one) => adapterSubject(handle, one)).join(', ');
    throw new WaggleError(
      'invalid_input',
      `${quote(subject)} is not a subject that is read. Use ${known}.`,
    );
  }
  if (kind === 'orchestrator') {
    const request = { envelopeJson: decodeText(data, 'The envelope'), to: '', idempotencyKey: '' };
    return {
      ...(await arrivalOfEnvelope(reading, channel.principal, request, `${sequence} ${timeMs}`)),
      arrivedMs: timeMs,
    };
  }
  const isProtobuf = !!headers
    ?.keys()
    .some((key) => /^content-type$/i.test(key) && /protobuf/i.test(headers.get(key)));
  const payload = parsePayload(kind, data, isProtobuf);
  const { sender, conversationId, id = '' } = payload;
  const claimed = [payload.channel, sender?.channelIdentity?.type].find(
    (name) => name !== undefined && name !== handle,
  );
  if (claimed !== undefined)
    throw new WaggleError(
      'forbidden',
      `It claims to be from ${quote(claimed)}, and ${handle} speaks only for itself.`,
    );

  const senderId = sender?.id ?? sender?.channelIdentity?.value ?? ITSELF;
  const agent = agentOf(reading, channel, payload.to);
  const context: ChannelContext = {
    name: handle,
    type: channel.type,
    conversationId,
    messageId: id,
    displayName: sender?.displayName ?? '',
  };
  return {
    ...termsOf(channel),
    ...(!sender && { own: true, strangers: 'allow' }),
    agent,
    key: id ? `${kind} ${senderId} ${id}` : `record ${sequence} ${timeMs}`,
    thread: channelThread(handle, agent.handle, conversationId),
    identities: [`${handle}:${senderId}`],
    trust: capped(payload.channelTrust, channel),
    arrivedMs: timeMs,
    ...contentOf(payload, context),
  };
}

function contentOf(
  payload: AdapterPayload,
  channel: ChannelContext,
): Pick<Arrival, 'context'> & Partial<Arrival> {
  if (payload.kind === 'message')
    return {
      subject: payload.subject,
      body: payload.text,
      files: payload.attachments,
      context: { channel },
    };
  const { type, text, data } = payload;
  return {
    subject: `[${channel.name}] ${type}`,
    body: text.trim() || `Event: ${type}`,
    kind: 'status',
    priority: Priority.LOW,
    labels: ['event', `event:${type}`],
    context: { channel, event: { type, data } },
  };
}

function capped(claimed: TrustLevel | undefined, { trust }: Channel): TrustLevel {
  return claimed && TRUST_LEVELS.indexOf(claimed) < TRUST_LEVELS.indexOf(trust) ? claimed : trust;
}
