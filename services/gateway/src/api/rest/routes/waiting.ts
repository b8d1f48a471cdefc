/** Questions outside a turn, decisions on approvals, requests' trees, and the turns that wait. */

import {
  type ApiMessage,
  type ApiTree,
  type ApiWaitingTurn,
  apiApproval,
  apiMessage,
  apiTree,
  apiWaitingTurn,
} from '@waggle/api';
import { hasCode } from '@waggle/model';
import {
  ApprovalDecision,
  type AwaitAnswerRequest,
  type Principal,
  SendRequest,
} from '@waggle/protocol';
import { z } from 'zod';
import type { Dependencies } from '../../../dependencies.ts';
import { send } from '../../../messages/send.ts';
import { awaitAnswer, MAX_WAIT_MS } from '../../../waiting/await-answer.ts';
import { cancel } from '../../../waiting/cancel.ts';
import { decide } from '../../../waiting/decide.ts';
import { listWaitingTurns } from '../../../waiting/list-waiting.ts';
import { traceTree } from '../../../waiting/tree.ts';
import { causeTurnId, content, contentFields, TRACEPARENT } from '../message-content.ts';
import { type Route, route } from '../route.ts';
import { approval, keyIn, message, messageTrace, strings, wait } from '../shapes.ts';

const waitMs = (number: z.ZodNumber | z.ZodCoercedNumber) =>
  number
    .int()
    .min(0)
    .max(MAX_WAIT_MS)
    .default(MAX_WAIT_MS)
    .describe('How long to wait for the answer. With 0 it only looks.');

const answer = message.nullable().describe('It is null if there is no answer yet.');

const waitingTurn = z.object({
  agent: z.string(),
  conversationId: z.string().nullable(),
  messageId: z.string().nullable().describe('The message that started the turn.'),
  parked: z.boolean(),
  waits: z.array(wait),
}) satisfies z.ZodType<ApiWaitingTurn>;

/** A wait that runs out gives null, because HTTP clients and proxies take a 504 for a fault. */
async function answerOrNull(
  deps: Dependencies,
  caller: Principal,
  request: AwaitAnswerRequest,
): Promise<ApiMessage | null> {
  try {
    const found = await awaitAnswer(deps, caller, request);
    return found.answer ? apiMessage(found.answer, caller.owner) : null;
  } catch (error) {
    if (hasCode(error, 'timeout')) return null;
    throw error;
  }
}

function decisionRoute(word: 'approve' | 'reject', summary: string): Route {
  return route({
    method: 'POST',
    path: `/messages/:id/${word}`,
    summary,
    body: z.strictObject({ note: z.string().default('') }),
    response: approval.extend({
      messageId: z.string().describe('The message that records the decision.'),
    }),
    async handle({ deps, caller, params: { id }, body: { note } }) {
      const request = { id, approve: word === 'approve', note };
      const { decision = ApprovalDecision.create(), messageId } = await decide(
        deps,
        caller,
        request,
      );
      return { ...apiApproval(decision), messageId };
    },
  });
}

export const waitingRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/messages/ask',
    summary: 'Send a question, and wait for its answer, which starts no turn.',
    headers: {
      'Idempotency-Key': 'The same key and recipient give the same one question, and its answer.',
      ...TRACEPARENT,
    },
    body: z.strictObject({
      to: z.string().describe('One handle.'),
      causeTurnId,
      ...content,
      waitMs: waitMs(z.number()),
    }),
    response: z.object({
      messageId: z.string().describe("The question's id."),
      conversationId: z.string(),
      duplicate: z.boolean(),
      held: strings.describe('The recipient, if its owner has to release the question first.'),
      answer,
    }),
    async handle({ deps, caller, body, request }) {
      const question = SendRequest.create({
        ...contentFields(body, request),
        to: [body.to],
        ask: true,
        causeTurnId: body.causeTurnId,
        idempotencyKey: keyIn(request),
      });
      const { id, conversationId, duplicate, held } = await send(deps, caller, question);
      const answer = await answerOrNull(deps, caller, { id, waitMs: body.waitMs });
      return { messageId: id, conversationId, duplicate, held, answer };
    },
  }),
  route({
    method: 'GET',
    path: '/messages/:id/answer',
    summary: 'Go on waiting for the answer to a question that the caller asked.',
    query: z.object({ waitMs: waitMs(z.coerce.number()) }),
    response: z.object({ answer }),
    handle: async ({ deps, caller, params, query }) => ({
      answer: await answerOrNull(deps, caller, { ...params, ...query }),
    }),
  }),
  decisionRoute('approve', 'Approve an approval that was addressed to the caller.'),
  decisionRoute('reject', 'Reject an approval that was addressed to the caller.'),
  route({
    method: 'GET',
    path: '/messages/:id/tree',
    summary: 'The traces of a message and of everything that it set off, each after its parent.',
    response: z.object({
      nodes: z.array(messageTrace.extend({ parentId: z.string().nullable() })),
      truncated: z.boolean().describe('The tree has more than the 5,000 messages that are given.'),
    }) satisfies z.ZodType<ApiTree>,
    handle: ({ deps, caller, params }) => apiTree(traceTree(deps, caller, params)),
  }),
  route({
    method: 'POST',
    path: '/messages/:id/cancel',
    summary: 'Stop a message and everything that it set off.',
    response: z.object({
      cancelled: z.number().describe('How many messages were stopped.'),
      truncated: z.boolean().describe('The tree was too large to finish. Call again.'),
    }),
    handle: ({ deps, caller, params }) => cancel(deps, caller, params),
  }),
  route({
    method: 'GET',
    path: '/turns/waiting',
    summary:
      "The waiting turns of the caller and its agents, and those that wait for the caller's decision.",
    query: z.object({
      limit: z.coerce
        .number()
        .int()
        .min(0)
        .default(0)
        .describe('The default is 100, and the most is 1,000.'),
      onlyApprovals: z
        .stringbool()
        .default(false)
        .describe("Only those that wait for the caller's decision."),
    }),
    response: z.object({
      turns: z.array(waitingTurn).describe('Those that have waited longest come first.'),
      total: z.number(),
    }),
    async handle({ deps, caller, query }) {
      const { turns, total } = await listWaitingTurns(deps, caller, query);
      return { turns: turns.map(apiWaitingTurn), total };
    },
  }),
];
