/**
 * The events of an agent's SSE connection. The socket pulls them, so a slow reader costs no memory.
 */

import { apiConversation, apiMessage, apiRequest, apiRound, apiSchema } from '@waggle/api';
import { Alarm } from '@waggle/async';
import { signalName } from '@waggle/model';
import type { Event, Message, Principal, TurnOptions } from '@waggle/protocol';
import type { Dependencies } from '../../dependencies.ts';
import { type FeedItem, MessageFeed } from '../../messages/message-feed.ts';
import { TurnSubscription } from '../../turns/turn-subscription.ts';
import { agentContext } from '../rest/shapes.ts';
import { sse } from './format-event.ts';

const HEARTBEAT_MS = 15_000;
/**
 * Past this many unsent broadcast events, the oldest are dropped. Messages are never queued here.
 */
const MAX_EVENTS = 100;

export interface StreamRequest {
  cursor: string | undefined;
  /**
   * How many turns to lease at once. With 0 the stream carries every message instead, and leases
   * none.
   */
  turns: number;
  options: TurnOptions;
}

interface Source {
  open(): AsyncIterable<string>;
  read(): AsyncIterable<string> | Iterable<string>;
  cursor(): string | undefined;
  close(): Promise<void> | void;
}

export async function* eventStream(
  deps: Dependencies,
  caller: Principal,
  request: StreamRequest,
  signal: AbortSignal,
): AsyncGenerator<string> {
  const alarm = new Alarm(signal);
  const events: Event[] = [];
  const source =
    request.turns > 0
      ? turnSource(deps, caller, request, alarm)
      : feedSource(deps, caller, request, alarm, signal);
  const leave = deps.presence.enter(caller.id);
  const unlisten = deps.events.byPrincipal.add(caller.id, ({ event }) => {
    if (event && events.push(event) > MAX_EVENTS) events.shift();
    alarm.ring();
  });
  try {
    yield `retry: 1000\n${sse('agent.context', agentContext(caller))}`;
    yield* source.open();
    for (let beatAt = 0; ; await alarm.wait(Math.max(1, beatAt - performance.now()))) {
      yield* source.read();
      yield* events.splice(0).map(formatEvent);
      if (performance.now() < beatAt) continue;
      beatAt = performance.now() + HEARTBEAT_MS;
      yield sse('heartbeat', {}, source.cursor());
    }
  } finally {
    unlisten();
    leave();
    await source.close();
  }
}

function formatEvent({ conversationId, what }: Event): string {
  switch (what?.$case) {
    case 'conversationUpdated':
      return sse('conversation.updated', {
        conversationId,
        conversation: apiConversation(what.value),
      });
    case 'signalled': {
      const { signal, turnId, droppedMessageIds } = what.value;
      return sse(signalName(signal), { conversationId, turnId: turnId || null, droppedMessageIds });
    }
    case 'contactRequest': {
      const request = apiRequest(what.value);
      return sse(`contact.${request.status === 'pending' ? 'request' : request.status}`, request);
    }
    case 'round':
      return sse(what.value.decidedMs ? 'round.decided' : 'round.opened', apiRound(what.value));
    case 'schema':
      return sse('schema.updated', apiSchema(what.value));
    case 'configured':
      return sse('config.updated', {
        conversationId,
        values: Object.fromEntries(what.value.values),
      });
    default:
      return '';
  }
}

function feedSource(
  deps: Dependencies,
  caller: Principal,
  { cursor }: StreamRequest,
  alarm: Alarm,
  signal: AbortSignal,
): Source {
  const feed = new MessageFeed(deps, caller, alarm);
  async function* formatItems(items: AsyncIterable<FeedItem>): AsyncGenerator<string> {
    for await (const item of items) {
      if ('expired' in item) {
        const message =
          'That Last-Event-ID cannot be replayed from. Unhandled messages follow; fetch history for the rest.';
        yield sse('replay.expired', { code: 'replay_expired', message }, '');
      } else {
        const data = {
          conversationId: item.message.conversationId,
          message: apiMessage(item.message, caller.owner),
        };
        yield sse('message.created', data, item.cursor);
      }
    }
  }
  return {
    open: () => formatItems(feed.open(cursor, signal)),
    read: () => formatItems(feed.read()),
    cursor: () => feed.cursor,
    close: () => feed.close(),
  };
}

function turnSource(
  deps: Dependencies,
  caller: Principal,
  { turns: credits, options }: StreamRequest,
  alarm: Alarm,
): Source {
  const subscription = new TurnSubscription(deps, caller.id, options, alarm.ring);
  const show = (message: Message): unknown => apiMessage(message, caller.owner);
  return {
    async *open() {
      subscription.start(credits);
      yield* [];
    },
    *read() {
      for (const {
        id: turnId,
        conversationId,
        attempt,
        leaseMs,
        hasSteps,
        messages,
      } of subscription.take())
        yield sse('turn', {
          turnId,
          conversationId,
          attempt,
          leaseMs,
          hasSteps,
          messages: messages.map(show),
        });
    },
    cursor: () => undefined,
    close: () => subscription.close(),
  };
}
