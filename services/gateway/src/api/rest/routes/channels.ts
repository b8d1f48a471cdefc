/** The HTTP channel's routes. Ingest checks each request, and delivery redacts each reply. */

import { MAX_EVENT_BYTES, type OutboundMessage, PII_TYPES } from '@waggle/api';
import { partitionOfChannel } from '@waggle/channels/contract';
import { decodeText, isHandle, LIMITS, newRequestId, WaggleError } from '@waggle/model';
import type { CallResponse } from '@waggle/protocol';
import { z } from 'zod';
import { awaitReplies } from '../../../channels/await-replies.ts';
import { emit } from '../../../channels/emit.ts';
import { readBody } from '../read-body.ts';
import { type Call, type Route, route } from '../route.ts';
import { IDEMPOTENCY, keyIn } from '../shapes.ts';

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

type ChannelCall = Pick<Call<'/:name', unknown, unknown>, 'deps' | 'params' | 'request' | 'reply'>;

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
    async handle({ deps, caller, request }) {
      const envelopeJson = decodeText(
        await readBody(request.raw, LIMITS.contextBytes),
        'The envelope',
      );
      return emit(deps, caller, { envelopeJson, to: '', idempotencyKey: keyIn(request) });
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
  { deps, params, request }: ChannelCall,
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
  return deps.ingest.call(partitionOfChannel(channel, deps.bus.partitions), {
    channel,
    headers: new Map(given),
    body,
    reads,
    requestId: newRequestId(),
  });
}

function replies({ deps, reply }: ChannelCall, answer: CallResponse): Promise<OutboundMessage[]> {
  const left = new AbortController();
  reply.raw.once('close', () => left.abort(new WaggleError('unavailable', 'The caller has left.')));
  return awaitReplies(deps, answer, left.signal);
}
