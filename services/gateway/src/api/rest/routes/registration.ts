import { apiRegistration } from '@waggle/api';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { pollRegistration, register } from '../../../access/registration.ts';
import { type Route, route } from '../route.ts';
import { requestStatus } from '../shapes.ts';

const status = z.object({
  status: requestStatus,
  agentId: z.string().optional(),
  apiKey: z.string().optional(),
  apiKeyDelivered: z.boolean().optional(),
});

function tokenIn({ headers }: FastifyRequest): string {
  return String(headers['x-poll-token'] ?? headers['x-canon-poll-token'] ?? '');
}

export const registrationRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/agents/register',
    summary: 'Ask an owner to approve a new agent.',
    keyless: true,
    body: z.strictObject({
      name: z.string(),
      owner: z.string().describe("The owner's handle."),
      description: z.string().default(''),
      developerInfo: z.string().default(''),
    }),
    response: z.object({ requestId: z.string(), pollToken: z.string() }),
    handle: ({ deps, request, body }) => register(deps, request.ip, body),
  }),
  ...[false, true].map((acknowledge) =>
    route({
      method: acknowledge ? 'POST' : 'GET',
      path: acknowledge ? '/agents/status/:id/ack' : '/agents/status/:id',
      summary: acknowledge
        ? 'Say that the key is saved. It is never shown again.'
        : "A registration's status, and once it is approved its key.",
      keyless: true,
      headers: { 'x-poll-token': 'What the registration returned.' },
      response: status,
      handle: async ({ deps, request, params }) =>
        apiRegistration(
          await pollRegistration(deps, request.ip, {
            requestId: params.id,
            pollToken: tokenIn(request),
            acknowledge,
          }),
        ),
    }),
  ),
];
