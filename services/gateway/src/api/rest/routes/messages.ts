import { apiMessage, apiTrace, attachmentId } from '@waggle/api';
import { parsePriority, WaggleError } from '@waggle/model';
import { ListInboxRequest, SendRequest, TurnAction } from '@waggle/protocol';
import { z } from 'zod';
import { markHandled, readMessage } from '../../../messages/get-message.ts';
import { listInbox } from '../../../messages/list-inbox.ts';
import { send } from '../../../messages/send.ts';
import { trace } from '../../../messages/trace.ts';
import { announceTurnEnded, updateSubscribedTurn } from '../../../turns/turn-subscription.ts';
import { type Route, route } from '../route.ts';
import { message, nothing, object, priority, strings } from '../shapes.ts';

const legacy = z
  .never('is no longer taken. Upload the file, and put what that returns in attachments')
  .optional();

const sendBody = z.strictObject({
  conversationId: z.string().optional(),
  to: z.union([z.string(), strings]).optional().describe('Handles, in place of conversationId.'),
  thread: z.string().optional(),
  via: z.string().optional().describe('A leader, to pass it on to the teammate in `to`.'),
  team: z.string().optional(),
  replyTo: z.string().optional().describe("A message's id."),
  turnId: z
    .string()
    .optional()
    .describe("Makes this the turn's final reply, which also acknowledges it."),
  text: z.string().default(''),
  attachments: z
    .array(z.looseObject({ id: z.string().optional(), url: z.string().optional() }))
    .default([]),
  metadata: object.optional(),
  subject: z.string().optional(),
  kind: z.string().optional(),
  priority: priority.default('normal'),
  labels: strings.optional(),
  refs: strings.default([]),
  imageUrl: legacy,
  audioUrl: legacy,
  audioDurationMs: legacy,
});

const ACTIONS = {
  ack: TurnAction.ACK,
  nack: TurnAction.NACK,
  renew: TurnAction.RENEW,
  release: TurnAction.RELEASE,
};
const SUMMARIES: Record<string, string> = {
  ack: "Mark a turn's messages handled.",
  nack: 'Fail a turn. It is retried, unless `terminal` makes it a dead letter at once.',
  renew: "Start a turn's lease again.",
  release: 'Give a turn back at no cost.',
};

export const messageRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/messages/send',
    summary: 'Send a message.',
    headers: {
      'Idempotency-Key': 'The same key gives the same one message.',
      traceparent: 'W3C trace context.',
    },
    body: sendBody,
    response: z.object({
      messageId: z.string(),
      conversationId: z.string(),
      thread: z.string(),
      duplicate: z.boolean(),
      held: strings.describe('Recipients whose owner has to release it first.'),
    }),
    async handle({ deps, caller, body, request: { headers } }) {
      const { text, metadata, to = [], turnId, replyTo, refs } = body;
      const request = SendRequest.create({
        ...body,
        to: [to].flat(),
        body: text,
        // A final reply goes to its turn's conversation, so `replyTo` becomes a plain reference.
        ...(turnId && replyTo ? { replyTo: '', refs: [...refs, replyTo] } : {}),
        priority: parsePriority(body.priority),
        contextJson: metadata && stringify(metadata),
        attachmentIds: body.attachments.map(attachmentId),
        idempotencyKey: String(headers['idempotency-key'] ?? ''),
        traceparent: String(headers.traceparent ?? ''),
      });
      const { id, conversationId, thread, duplicate, held } = await send(deps, caller, request);
      if (turnId) await announceTurnEnded(deps, caller, turnId);
      return { messageId: id, conversationId, thread, duplicate, held };
    },
  }),
  route({
    method: 'GET',
    path: '/inbox',
    summary: "The caller's unhandled messages, oldest first. It consumes nothing.",
    query: z.object({
      label: z.string().optional(),
      limit: z.coerce.number().int().min(1).max(100).default(50),
    }),
    response: z.object({ messages: z.array(message) }),
    async handle({ deps, caller, query: { label, limit } }) {
      const request = ListInboxRequest.create({ limit, filter: { labels: label ? [label] : [] } });
      const messages = [];
      for await (const page of listInbox(deps, caller, request, AbortSignal.timeout(30_000)))
        messages.push(...page.messages);
      return { messages: messages.map((one) => apiMessage(one, caller.owner)) };
    },
  }),
  route({
    method: 'POST',
    path: '/messages/:id/ack',
    summary: 'Mark one message handled, outside any turn.',
    response: nothing,
    handle: ({ deps, caller, params }) => markHandled(deps, caller, params),
  }),
  route({
    method: 'GET',
    path: '/messages/:id/trace',
    summary: 'What became of a message.',
    response: z.object({
      id: z.string(),
      conversationId: z.string(),
      from: z.string(),
      created: z.string(),
      trust: message.shape.trust.nullable(),
      relayTo: z.string().nullable(),
      recipients: z.array(
        z.object({
          handle: z.string(),
          stage: z.string(),
          reason: z.string(),
          attempts: z.number(),
          redacted: strings,
          events: z.array(z.object({ stage: z.string(), at: z.string(), reason: z.string() })),
        }),
      ),
    }),
    handle: async ({ deps, caller, params }) => apiTrace(await trace(deps, caller, params)),
  }),
  route({
    method: 'GET',
    path: '/messages/:id',
    summary: 'One message. It marks nothing handled.',
    response: message,
    handle: async ({ deps, caller, params }) =>
      apiMessage((await readMessage(deps, caller, params.id)).message, caller.owner),
  }),
  ...Object.entries(ACTIONS).map(([name, action]) =>
    route({
      method: 'POST',
      path: `/turns/:turnId/${name}`,
      summary: SUMMARIES[name] ?? '',
      body: z.strictObject({
        reason: z.string().default(''),
        terminal: z.boolean().default(false),
      }),
      response: nothing,
      async handle({ deps, caller, params, body: { reason, terminal } }) {
        const { turnId } = params as { turnId: string };
        const update = {
          turnId,
          reason,
          action: action === TurnAction.NACK && terminal ? TurnAction.TERMINATE : action,
        };
        await updateSubscribedTurn(deps, caller, update);
        return {};
      },
    }),
  ),
];

function stringify(metadata: object): string {
  try {
    return JSON.stringify(metadata);
  } catch {
    throw new WaggleError(
      'over_limit',
      'The metadata is nested deeper than the limit of 32 levels. Flatten it.',
    );
  }
}
