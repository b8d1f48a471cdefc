/**
 * Turns one record of an adapter's stream into a message, within the limits of the adapter's grant.
 */

import { adapterSubject, type ChannelContext } from '@waggle/api';
import type { StoredRecord } from '@waggle/bus';
import {
  type Channel,
  channelDefaults,
  channelThread,
  type IncomingMessage,
  provesSender,
  type ReadContext,
} from '@waggle/channels/contract';
import { TRUST_LEVELS, type TrustLevel } from '@waggle/config';
import { decodeText, quote, WaggleError } from '@waggle/model';
import { Priority } from '@waggle/protocol';
import { type AdapterPayload, parsePayload } from './payloads.ts';
import type { AdapterSettings } from './settings.ts';

const KINDS = ['message', 'event', 'orchestrator'] as const;

/** The sender id of an event that names no sender, and so is from the adapter itself. */
const OWN_SENDER_ID = 'adapter';

export async function readRecord(
  context: ReadContext<AdapterSettings>,
  { data, headers, sequence, timeMs }: StoredRecord,
): Promise<IncomingMessage> {
  const { channel } = context;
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
      ...(await context.messageFromEnvelope(request, `${sequence} ${timeMs}`)),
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

  const senderId = sender?.id ?? sender?.channelIdentity?.value ?? OWN_SENDER_ID;
  const agent = context.agent(payload.to);
  const channelContext: ChannelContext = {
    name: handle,
    type: channel.type,
    conversationId,
    messageId: id,
    displayName: sender?.displayName ?? '',
  };
  const trust = capped(payload.channelTrust, channel);
  const isVerified = payload.kind === 'message' && provesSender(trust);
  return {
    ...channelDefaults(channel),
    ...(!sender && { own: true, strangers: 'allow' }),
    agent,
    key: id ? `${kind} ${senderId} ${id}` : `record ${sequence} ${timeMs}`,
    thread: channelThread(handle, agent.handle, conversationId),
    identities: [`${handle}:${senderId}`],
    trust,
    verified: isVerified ? { text: payload.text, inReplyTo: payload.inReplyTo } : undefined,
    arrivedMs: timeMs,
    ...contentOf(payload, channelContext),
  };
}

function contentOf(
  payload: AdapterPayload,
  channel: ChannelContext,
): Pick<IncomingMessage, 'context'> & Partial<IncomingMessage> {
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

/** An adapter may lower the trust of a message, but never raise it above its own. */
function capped(claimed: TrustLevel | undefined, { trust }: Channel): TrustLevel {
  return claimed && TRUST_LEVELS.indexOf(claimed) < TRUST_LEVELS.indexOf(trust) ? claimed : trust;
}
