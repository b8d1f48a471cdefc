import { once } from 'node:events';
import { errorJson, WaggleError } from '@waggle/model';
import { z } from 'zod';
import { explain } from '../../explain.ts';
import { eventStream, sse } from '../event-stream.ts';
import { type Route, route } from '../route.ts';
import { agentContext, context } from '../shapes.ts';

/** A reader that takes nothing for this long is hung up on. It can resume where it was. */
const STALL_MS = 60_000;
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
    async handle({ gateway, calls, caller, query: { turns, ...options }, request, reply }) {
      const ended = new AbortController();
      const { signal } = ended;
      const cursor = String(request.headers['last-event-id'] ?? '') || undefined;
      const forget = calls.add(caller, (reason) => ended.abort(reason));
      const { raw } = reply;
      raw.on('close', () => ended.abort(new WaggleError('unavailable', 'The caller has left.')));
      try {
        for await (const text of eventStream(gateway, caller, { cursor, turns, options }, signal)) {
          if (!raw.headersSent) {
            reply.hijack();
            raw.writeHead(200, {
              'content-type': 'text/event-stream',
              'cache-control': 'no-store',
              'x-accel-buffering': 'no',
            });
          }
          signal.throwIfAborted();
          if (raw.write(text)) continue;
          const stall = setTimeout(() => raw.destroy(), STALL_MS);
          await once(raw, 'drain', { signal }).finally(() => clearTimeout(stall));
        }
      } catch (error) {
        if (!raw.headersSent) throw error;
        raw.end(
          sse('error', errorJson(explain(gateway.bus.log, signal.aborted ? signal.reason : error))),
        );
      } finally {
        forget();
      }
    },
  }),
];
