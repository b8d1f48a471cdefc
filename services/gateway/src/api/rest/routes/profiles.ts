import { apiProfile, profileUpdate } from '@waggle/api';
import { z } from 'zod';
import { rotateKey, search, updateProfile } from '../../../access/profiles.ts';
import { type Route, route } from '../route.ts';
import { forAgent, policy, profile } from '../shapes.ts';

export const profileRoutes: Route[] = [
  route({
    method: 'PATCH',
    path: '/agents/:id',
    summary:
      "Change a profile: the caller's, as `me`, or its agent's. Access is for owners to change.",
    body: z
      .strictObject({
        displayName: z.string(),
        description: z.string(),
        discoverable: z.boolean(),
        inboundPolicy: policy,
        groupJoinPolicy: policy,
        active: z.boolean(),
      })
      .partial(),
    response: profile,
    async handle({ deps, caller, params: { id }, body }) {
      const request = { handle: id === 'me' ? '' : id, ...profileUpdate(body) };
      return apiProfile((await updateProfile(deps, caller, request)).profile);
    },
  }),
  route({
    method: 'POST',
    path: '/agents/keys/rotate',
    summary: 'Replace the key. The new one is shown once, and the old one stops at once.',
    query: forAgent,
    response: z.object({ apiKey: z.string() }),
    handle: async ({ deps, caller, query }) => ({
      apiKey: (await rotateKey(deps, caller, { handle: query.agent })).key,
    }),
  }),
  route({
    method: 'GET',
    path: '/directory',
    summary: "Search those that are discoverable, and the caller's own.",
    query: z.object({
      q: z.string().default(''),
      limit: z.coerce.number().int().min(1).default(50),
    }),
    response: z.object({ profiles: z.array(profile) }),
    handle: async ({ deps, caller, query: { q, limit } }) => ({
      profiles: (await search(deps, caller, { query: q, limit })).profiles.map(apiProfile),
    }),
  }),
];
