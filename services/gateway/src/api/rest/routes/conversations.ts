import {
  type ApiConversation,
  apiConversation,
  apiConversationPage,
  apiMessage,
} from '@waggle/api';
import { activityName, LIMITS } from '@waggle/model';
import type { Activity } from '@waggle/protocol';
import { ConversationInfo, type Principal, UpdateConversationRequest } from '@waggle/protocol';
import { z } from 'zod';
import { selfOrOwnAgent } from '../../../access/authorize.ts';
import { activityIn, watchConversation } from '../../../conversations/activity.ts';
import {
  createConversation,
  getConversation,
  updateConversation,
} from '../../../conversations/conversations.ts';
import { listConversations } from '../../../conversations/list-conversations.ts';
import { lastMessages } from '../../../conversations/read-thread.ts';
import type { Dependencies } from '../../../dependencies.ts';
import { sse } from '../../sse/format-event.ts';
import { streamEvents } from '../../sse/stream-events.ts';
import { type Route, route } from '../route.ts';
import { conversation, forAgent, message, strings } from '../shapes.ts';

const show = ({
  conversation = ConversationInfo.create(),
}: {
  conversation: ConversationInfo | undefined;
}): ApiConversation => apiConversation(conversation);

async function update(
  deps: Dependencies,
  caller: Principal,
  change: Partial<UpdateConversationRequest>,
): Promise<ApiConversation> {
  return show(await updateConversation(deps, caller, UpdateConversationRequest.create(change)));
}

const activity = z.array(z.object({ agentId: z.string(), state: z.string(), text: z.string() }));

function activityJson(activities: Activity[]): z.output<typeof activity> {
  return activities.map(({ agent, state, text }) => ({
    agentId: agent,
    state: activityName(state),
    text,
  }));
}

export const conversationRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/conversations',
    summary: "The caller's conversations, the latest first.",
    query: forAgent.extend({
      limit: z.coerce
        .number()
        .int()
        .min(1)
        .optional()
        .describe(
          `The size of a page, at most ${LIMITS.conversationsPage}. Without it and a cursor, all are returned.`,
        ),
      cursor: z.string().default('').describe('The `nextCursor` of the page before.'),
    }),
    response: z.object({ conversations: z.array(conversation), nextCursor: z.string().optional() }),
    async handle({ deps, caller, query: { agent, limit = 0, cursor } }) {
      const member = await selfOrOwnAgent(deps, caller, agent);
      return apiConversationPage(listConversations(deps, member, { limit, cursor }));
    },
  }),
  route({
    method: 'POST',
    path: '/conversations',
    summary: 'Open a conversation, or get the one that is open.',
    body: z.strictObject({
      type: z.enum(['direct', 'group']).optional(),
      memberIds: strings.default([]),
      name: z.string().default(''),
      topic: z.string().default(''),
    }),
    response: conversation,
    handle: async ({ deps, caller, body: { type, memberIds, name, topic } }) =>
      show(
        await createConversation(deps, caller, {
          members: memberIds,
          thread: name,
          group: type === 'group',
          topic,
        }),
      ),
  }),
  route({
    method: 'GET',
    path: '/conversations/:id',
    summary: 'One conversation.',
    response: conversation,
    handle: async ({ deps, caller, params }) => show(await getConversation(deps, caller, params)),
  }),
  route({
    method: 'GET',
    path: '/conversations/:id/messages',
    summary: 'The last messages of a conversation, oldest first.',
    query: z.object({
      limit: z.coerce
        .number()
        .int()
        .min(1)
        .default(50)
        .describe(`At most ${LIMITS.history} are returned.`),
      before: z.string().default('').describe("A message's id."),
    }),
    response: z.object({ messages: z.array(message) }),
    async handle({ deps, caller, params: { id }, query: { limit, before } }) {
      const messages = await lastMessages(deps, caller, { id, limit, before });
      return { messages: messages.map((one) => apiMessage(one, caller.owner)) };
    },
  }),
  route({
    method: 'POST',
    path: '/conversations/:id/members',
    summary: 'Add members to a group.',
    body: z.strictObject({ memberIds: strings.min(1) }),
    response: conversation,
    handle: ({ deps, caller, params: { id }, body }) =>
      update(deps, caller, { id, add: body.memberIds }),
  }),
  route({
    method: 'DELETE',
    path: '/conversations/:id/members/:handle',
    summary: 'Remove a member from a group, or leave it.',
    response: conversation,
    handle: ({ deps, caller, params: { id, handle } }) =>
      update(deps, caller, { id, remove: [handle] }),
  }),
  route({
    method: 'PUT',
    path: '/conversations/:id/topic',
    summary: 'Set the topic.',
    body: z.strictObject({ topic: z.string() }),
    response: conversation,
    handle: ({ deps, caller, params: { id }, body: { topic } }) =>
      update(deps, caller, { id, topic: { text: topic } }),
  }),
  route({
    method: 'GET',
    path: '/conversations/:id/activity',
    summary: 'What the agents in a conversation are doing now.',
    response: z.object({ activity }),
    handle: async ({ deps, caller, params: { id } }) => ({
      activity: activityJson((await activityIn(deps, caller, id)).activities),
    }),
  }),
  route({
    method: 'GET',
    path: '/conversations/:id/stream',
    summary:
      'A `conversation` event, `{version, activity}`, now and at each change. A new version may mean new messages.',
    response: 'text/event-stream',
    handle: (call) =>
      streamEvents(call, async function* (signal) {
        for await (const { version, activities } of watchConversation(
          call.deps,
          call.caller,
          call.params,
          signal,
        ))
          yield sse('conversation', { version, activity: activityJson(activities) });
      }),
  }),
];
