import { apiMessage, apiTrace } from '@waggle/api';
import { ListInboxRequest, SendRequest } from '@waggle/protocol';
import { z } from 'zod';
import { markHandled, readMessage } from '../../../messages/get-message.ts';
import { listInbox } from '../../../messages/list-inbox.ts';
import { send } from '../../../messages/send.ts';
import { trace } from '../../../messages/trace.ts';
import { announceTurnEnded } from '../../../turns/turn-subscription.ts';
import { causeTurnId, content, contentFields, TRACEPARENT } from '../message-content.ts';
import { type Route, route } from '../route.ts';
import { keyIn, message, messageTrace, nothing, strings } from '../shapes.ts';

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
  causeTurnId,
  ...content,
  imageUrl: legacy,
  audioUrl: legacy,
  audioDurationMs: legacy,
});

export const messageRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/messages/send',
    summary: 'Send a message.',
    headers: { 'Idempotency-Key': 'The same key gives the same one message.', ...TRACEPARENT },
    body: sendBody,
    response: z.object({
      messageId: z.string(),
      conversationId: z.string(),
      thread: z.string(),
      duplicate: z.boolean(),
      held: strings.describe('Recipients whose owner has to release it first.'),
    }),
    async handle({ deps, caller, body, request: http }) {
      const { to = [], turnId, replyTo, refs } = body;
      const request = SendRequest.create({
        ...body,
        ...contentFields(body, http),
        to: [to].flat(),
        // A final reply goes to its turn's conversation, so `replyTo` becomes a plain reference.
        ...(turnId && replyTo ? { replyTo: '', refs: [...refs, replyTo] } : {}),
        idempotencyKey: keyIn(http),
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
      kind: z.string().optional(),
      limit: z.coerce.number().int().min(1).max(100).default(50),
    }),
    response: z.object({ messages: z.array(message) }),
    async handle({ deps, caller, query: { label, kind, limit } }) {
      const request = ListInboxRequest.create({
        limit,
        filter: { kind, labels: label ? [label] : [] },
      });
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
    response: messageTrace,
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
];
