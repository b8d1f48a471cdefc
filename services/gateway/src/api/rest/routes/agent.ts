import { z } from 'zod';
import { eventStream } from '../../sse/agent-events.ts';
import { streamEvents } from '../../sse/stream-events.ts';
import { type Route, route } from '../route.ts';
import { agentContext, context } from '../shapes.ts';

const whole = (most: number): z.ZodDefault<z.ZodCoercedNumber> =>
  z.coerce.number().int().min(0).max(most).default(0);

export const agentRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/agents/me',
    summary: 'Whose key this is.',
    response: context,
    handle: async ({ caller }) => agentContext(caller),
  }),
  route({
    method: 'GET',
    path: '/agents/stream',
    summary:
      'Server-sent events for all conversations: every message, or with `turns` leased turns.',
    headers: { 'Last-Event-ID': 'Resumes the messages from there, on any gateway.' },
    query: z.object({
      turns: whole(100),
      maxMessages: whole(100),
      leaseMs: whole(3_600_000),
      debounceMs: whole(60_000),
    }),
    response: 'text/event-stream',
    handle(call) {
      const {
        deps,
        caller,
        query: { turns, ...options },
        request,
      } = call;
      const cursor = String(request.headers['last-event-id'] ?? '') || undefined;
      return streamEvents(call, (signal) =>
        eventStream(deps, caller, { cursor, turns, options }, signal),
      );
    },
  }),
];
