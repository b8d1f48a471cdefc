/** The HTTP channel's door. Ingest checks each request, and delivery redacts each reply. */

import { MAX_EVENT_BYTES, type OutboundMessage, PII_TYPES } from '@waggle/api';
import { Alarm } from '@waggle/async';
import { partitionOfChannel } from '@waggle/channels/contract';
import {
  decodeText,
  isHandle,
  LIMITS,
  newRequestId,
  partitionOf,
  WaggleError,
} from '@waggle/model';
import type { CallResponse } from '@waggle/protocol';
import { z } from 'zod';
import { emit } from '../../../channels/emit.ts';
import type { Gateway } from '../../../dependencies.ts';
import { readBody } from '../read-body.ts';
import { type Call, type Route, route } from '../route.ts';
import { IDEMPOTENCY, keyIn } from '../shapes.ts';

/** Notices can be lost. */
const LOOK_AGAIN_MS = 2000;

const headers = {
  authorization: 'Bearer, and the token of the channel or of one of its callers.',
  'webhook-id': 'Or these three, signed with its secret as Standard Webhooks describes.',
  'webhook-timestamp': 'In seconds, within five minutes of now.',
  'webhook-signature': 'v1, a comma, and the HMAC-SHA256 in base 64.',
};

const outbound = z.object({
  id: z.string(),
  channel: z.string(),
  conversationId: z.string(),
  inReplyTo: z.string().nullable(),
  from: z.string(),
  to: z.string(),
  subject: z.string(),
  text: z.string(),
  attachments: z.array(z.object({ fileName: z.string(), mimeType: z.string(), data: z.string() })),
  created: z.string(),
  attempt: z.number(),
  redacted: z.array(z.enum(PII_TYPES)),
});

type ChannelCall = Pick<
  Call<'/:name', unknown, unknown>,
  'gateway' | 'params' | 'request' | 'reply'
>;

export const channelRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/orchestrator/events',
    summary:
      "Send an orchestrator's event, as JSON of {orchestrator, to, id}. An adapter's key works too.",
    headers: IDEMPOTENCY,
    forAdapters: true,
    takesBytes: true,
    response: z.object({
      id: z.string(),
      conversationId: z.string(),
      thread: z.string(),
      duplicate: z.boolean(),
      held: z.boolean(),
    }),
    async handle({ gateway, caller, request }) {
      const envelopeJson = decodeText(
        await readBody(request.raw, LIMITS.contextBytes),
        'The envelope',
      );
      return emit(gateway, caller, { envelopeJson, to: '', idempotencyKey: keyIn(request) });
    },
  }),
  route({
    method: 'POST',
    path: '/channels/:name',
    summary:
      'Write to the agent behind an HTTP channel, with JSON of {text, id, conversationId, subject, attachments, wait}.',
    headers,
    keyless: true,
    takesBytes: true,
    response: z.object({
      id: z.string(),
      conversationId: z.string(),
      held: z.boolean(),
      duplicate: z.boolean(),
      replies: z.array(outbound),
    }),
    async handle(call) {
      const answer = await forward(call, false);
      const { id, conversationId, held, duplicate, waitMs } = answer;
      return {
        id,
        conversationId,
        held,
        duplicate,
        replies: waitMs > 0 ? await replies(call, answer) : [],
      };
    },
  }),
  route({
    method: 'POST',
    path: '/channels/:name/replies',
    summary: "Fetch a conversation's replies, with JSON of {conversationId, after, wait}.",
    headers,
    keyless: true,
    takesBytes: true,
    response: z.object({ replies: z.array(outbound) }),
    handle: async (call) => ({ replies: await replies(call, await forward(call, true)) }),
  }),
];

async function forward(
  { gateway, params, request }: ChannelCall,
  reads: boolean,
): Promise<CallResponse> {
  const channel = isHandle(params.name) ? params.name : '';
  const given = Object.keys(headers).flatMap((name): [string, string][] => {
    const value = request.headers[name];
    return typeof value === 'string' ? [[name, value]] : [];
  });
  if (given.length === 0)
    throw new WaggleError(
      'unauthenticated',
      "Send `authorization: Bearer TOKEN` with the channel's token, or sign the request.",
    );
  const body = await readBody(request.raw, MAX_EVENT_BYTES);
  return gateway.ingest.call(partitionOfChannel(channel, gateway.bus.partitions), {
    channel,
    headers: new Map(given),
    body,
    reads,
    requestId: newRequestId(),
  });
}

/** Waits for the first, for as long as was asked. With none it is still a success: the message is kept. */
async function replies(
  { gateway, reply }: ChannelCall,
  { collect, waitMs }: CallResponse,
): Promise<OutboundMessage[]> {
  if (!collect) return [];
  const { bus, notices, courier }: Gateway = gateway;
  const partition = partitionOf(collect.conversation, bus.partitions);
  const left = new AbortController();
  const alarm = new Alarm(left.signal);
  reply.raw.once('close', () => left.abort(new WaggleError('unavailable', 'The caller has left.')));
  const stopListening = notices.listen(
    collect.channel,
    (from) => from === partition && alarm.ring(),
  );
  try {
    for (
      const deadline = Date.now() + waitMs;
      ;
      await alarm.wait(Math.min(LOOK_AGAIN_MS, deadline - Date.now()))
    ) {
      const { messages } = await courier.collect(partition, collect);
      if (messages.length > 0 || Date.now() >= deadline || gateway.isStopping())
        return messages.map((json) => JSON.parse(json));
    }
  } finally {
    stopListening();
  }
}
