/**
 * The routes behind the console's pages: agents, traffic, holds, dead letters, channels and the
 * cluster.
 */
import {
  type ApiChannel,
  type ApiDeadLetter,
  type ApiHeld,
  type ApiStanding,
  type ApiTraffic,
  apiChannel,
  apiDeadLetter,
  apiHeld,
  apiMessage,
  apiStanding,
} from '@waggle/api';
import { type Message, ReviewAction } from '@waggle/protocol';
import { z } from 'zod';
import { who } from '../../../access/agents.ts';
import { listChannels } from '../../../channels/list-channels.ts';
import { diagnoseForOperator } from '../../../cluster/diagnose.ts';
import { traffic } from '../../../cluster/traffic.ts';
import {
  listDeadLetters,
  purgeDeadLetters,
  retryDeadLetters,
} from '../../../review/dead-letters.ts';
import { getHeldMessage, heldMessages, reviewHeld } from '../../../review/held.ts';
import { type Route, route } from '../route.ts';
import { message, strings } from '../shapes.ts';

const PREVIEW_LENGTH = 300;
const [number, text, flag] = [z.number(), z.string(), z.boolean()];
const page = z.object({ limit: z.coerce.number().int().min(1).max(1000).default(50) });
const counted = z.object({ count: number });

const standing = z.object({
  handle: text,
  role: text,
  owner: text,
  active: flag,
  backlog: number,
  backlogAgeMs: number.nullable(),
  deadLetters: number,
}) satisfies z.ZodType<ApiStanding>;
const slice = z.object({
  at: text,
  handledPerSecond: number,
  meanWaitMs: number.nullable(),
  longestWaitMs: number.nullable(),
}) satisfies z.ZodType<ApiTraffic>;
const held = z.object({
  id: text,
  from: text,
  recipient: text,
  ground: text,
  reason: text,
  held: text,
  preview: text,
}) satisfies z.ZodType<ApiHeld>;
const deadLetter = z.object({
  id: text,
  recipient: text.nullable(),
  reason: text,
  attempts: number,
  died: text,
  preview: text,
}) satisfies z.ZodType<ApiDeadLetter>;
const health = z.object({ state: text, problem: text.nullable(), last: text.nullable() });
const channel = z.object({
  name: text,
  type: text,
  agents: strings.optional(),
  trust: text.optional(),
  strangers: text.optional(),
  inbound: health,
  outbound: health,
  backlog: number,
  deadLetters: number,
}) satisfies z.ZodType<ApiChannel>;

function previewOf({ subject = '', body = '' }: Partial<Message> = {}): string {
  const all = [subject, body.slice(0, PREVIEW_LENGTH + 1)].filter(Boolean).join('\n');
  return all.length > PREVIEW_LENGTH ? `${all.slice(0, PREVIEW_LENGTH)}…` : all;
}

async function first<Page, T>(
  limit: number,
  pages: AsyncIterable<Page>,
  itemsOf: (page: Page) => T[],
): Promise<{ items: T[]; more: boolean }> {
  const items: T[] = [];
  for await (const page of pages) if (items.push(...itemsOf(page)) > limit) break;
  return { items: items.slice(0, limit), more: items.length > limit };
}

export const oversightRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/agents',
    summary: "The caller's owner and its agents, with presence and backlog.",
    response: z.object({ agents: z.array(standing) }),
    handle: async ({ deps, caller }) => ({
      agents: (
        await first(Number.POSITIVE_INFINITY, who(deps, caller), ({ standings }) =>
          standings.map(apiStanding),
        )
      ).items,
    }),
  }),
  route({
    method: 'GET',
    path: '/traffic',
    summary:
      'The last five minutes of messages to that owner and its agents: their rate, and their wait for a first turn.',
    response: z.object({ slices: z.array(slice) }),
    handle: async ({ deps, caller }) => ({ slices: await traffic(deps, caller) }),
  }),
  route({
    method: 'GET',
    path: '/held',
    summary: 'For an owner: the oldest held messages.',
    query: page,
    response: z.object({ held: z.array(held), more: flag }),
    async handle({ deps, caller, query }) {
      const { items, more } = await first(query.limit, heldMessages(deps, caller), (one) => [
        { ...apiHeld(one), preview: previewOf(one.message) },
      ]);
      return { held: items, more };
    },
  }),
  route({
    method: 'GET',
    path: '/held/:id',
    summary: 'The whole of a held message.',
    response: message,
    handle: async ({ deps, caller, params: { id } }) =>
      apiMessage(await getHeldMessage(deps, caller, id), caller.owner),
  }),
  ...Object.entries({
    release: ReviewAction.RELEASE,
    dismiss: ReviewAction.DISMISS,
    block: ReviewAction.BLOCK,
  }).map(([name, action]) =>
    route({
      method: 'POST',
      path: `/held/:id/${name}`,
      summary: `As \`waggle held ${name}\`. The id is a message's or a conversation's.`,
      response: z.object({ released: number, dismissed: number }),
      handle: ({ deps, caller, params }) =>
        reviewHeld(deps, caller, { action, ids: [(params as { id: string }).id], all: false }),
    }),
  ),
  route({
    method: 'GET',
    path: '/dead-letters',
    summary: "The caller's dead letters, and its agents'.",
    query: page,
    response: z.object({ deadLetters: z.array(deadLetter), more: flag }),
    async handle({ deps, caller, query }) {
      const { items, more } = await first(
        query.limit,
        listDeadLetters(deps, caller),
        ({ deadLetters }) =>
          deadLetters.map((one) => ({ ...apiDeadLetter(one), preview: previewOf(one.message) })),
      );
      return { deadLetters: items, more };
    },
  }),
  route({
    method: 'POST',
    path: '/dead-letters/:id/retry',
    summary: 'Put a dead letter back in its inbox.',
    response: counted,
    handle: ({ deps, caller, params }) => retryDeadLetters(deps, caller, { ...params, all: false }),
  }),
  route({
    method: 'DELETE',
    path: '/dead-letters/:id',
    summary: 'Give a dead letter up. Its message stays in history.',
    response: counted,
    handle: ({ deps, caller, params }) => purgeDeadLetters(deps, caller, { ...params, all: false }),
  }),
  route({
    method: 'GET',
    path: '/channels',
    summary: "For the operator: each channel's health.",
    response: z.object({ channels: z.array(channel) }),
    handle: async ({ deps, caller }) => ({
      channels: (await listChannels(deps, caller)).channels.map(apiChannel),
    }),
  }),
  route({
    method: 'GET',
    path: '/cluster',
    summary: 'For the operator: the store, Redis, and which services answer for each partition.',
    response: z.object({
      brokerVersion: text,
      storageFormat: number,
      storeBytes: number,
      storeLimitBytes: number,
      storeFull: flag,
      diskFull: flag,
      brokerProblems: z.array(z.object({ broker: text, problem: text })),
      redisConfigured: flag,
      redisConnected: flag,
      redisProblem: text,
      unreadableRecords: number,
      partitions: z.array(
        z.object({
          partition: number,
          ingest: flag,
          dispatch: flag,
          delivery: flag,
          coordinator: flag,
        }),
      ),
    }),
    handle: ({ deps, caller }) => diagnoseForOperator(deps, caller),
  }),
];
