/** What one SSE connection says. It is pulled by the socket, so a slow reader costs no memory. */

import { apiConversation, apiMessage, apiRequest, apiRound, apiSchema } from '@waggle/api';
import { Alarm } from '@waggle/async';
import { signalName } from '@waggle/model';
import type { Event, Message, Principal, Turn, TurnOptions } from '@waggle/protocol';
import type { Gateway } from '../../dependencies.ts';
import { type FeedItem, MessageFeed } from '../../messages/message-feed.ts';
import { TurnFeed } from '../../turns/turn-feed.ts';
import { excuseTurns, releaseTurns } from '../../turns/update-turns.ts';
import { agentContext } from '../rest/shapes.ts';

const HEARTBEAT_MS = 15_000;
/** Past this, the oldest passing events are dropped. Messages never wait here. */
const MAX_EVENTS = 100;

export interface StreamRequest {
  cursor: string | undefined;
  /** With more than 0, it leases that many turns at once, and has no feed. */
  turns: number;
  options: TurnOptions;
}

interface Source {
  open(): AsyncIterable<string>;
  read(): AsyncIterable<string> | Iterable<string>;
  cursor(): string | undefined;
  close(): Promise<void> | void;
}

/** JSON has no raw line break, so no text can start a field or an event of its own. */
export function sse(event: string, data: unknown, id?: string): string {
  return `${id === undefined ? '' : `id: ${id}\n`}event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
}

export async function* eventStream(
  gateway: Gateway,
  caller: Principal,
  request: StreamRequest,
  signal: AbortSignal,
): AsyncGenerator<string> {
  const alarm = new Alarm(signal);
  const events: Event[] = [];
  const source =
    request.turns > 0
      ? turnSource(gateway, caller, request, alarm)
      : feedSource(gateway, caller, request, alarm, signal);
  const leave = gateway.presence.enter(caller.id);
  const unlisten = gateway.events.byPrincipal.add(caller.id, ({ event }) => {
    if (event && events.push(event) > MAX_EVENTS) events.shift();
    alarm.ring();
  });
  try {
    yield `retry: 1000\n${sse('agent.context', agentContext(caller))}`;
    yield* source.open();
    for (let beatAt = 0; ; await alarm.wait(Math.max(1, beatAt - performance.now()))) {
      yield* source.read();
      yield* events.splice(0).map(describe);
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

function describe({ conversationId, what }: Event): string {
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
  gateway: Gateway,
  caller: Principal,
  { cursor }: StreamRequest,
  alarm: Alarm,
  signal: AbortSignal,
): Source {
  const feed = new MessageFeed(gateway, caller, alarm);
  async function* say(items: AsyncIterable<FeedItem>): AsyncGenerator<string> {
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
    open: () => say(feed.open(cursor, signal)),
    read: () => say(feed.read()),
    cursor: () => feed.cursor,
    close: () => feed.close(),
  };
}

/** A turn may be ended through any gateway, so its credit comes back by broadcast, or when it lapses. */
function turnSource(
  gateway: Gateway,
  caller: Principal,
  { turns: credits, options }: StreamRequest,
  alarm: Alarm,
): Source {
  const unsent: Turn[] = [];
  const open = new Map<string, NodeJS.Timeout>();
  const free = (turnId: string): void => {
    clearTimeout(open.get(turnId));
    if (open.delete(turnId)) feed.addCredits(1);
  };
  const feed = new TurnFeed(gateway, caller.id, options, {
    isCongested: () => unsent.length > 0,
    deliver(turns) {
      for (const { id, leaseMs } of turns) open.set(id, setTimeout(free, leaseMs, id));
      unsent.push(...turns);
      alarm.ring();
    },
  });
  const unlisten = gateway.events.byPrincipal.add(caller.id, ({ turnEnded, turnRenewed }) => {
    free(turnEnded);
    open.get(turnRenewed)?.refresh();
  });
  const show = (message: Message): unknown => apiMessage(message, caller.owner);
  return {
    async *open() {
      feed.addCredits(credits);
      yield* [];
    },
    *read() {
      for (let turn = unsent.shift(); turn; turn = unsent.shift()) {
        const { id: turnId, conversationId, attempt, leaseMs, messages } = turn;
        if (open.has(turnId))
          yield sse('turn', {
            turnId,
            conversationId,
            attempt,
            leaseMs,
            messages: messages.map(show),
          });
      }
      feed.pump();
    },
    cursor: () => undefined,
    async close() {
      feed.close();
      unlisten();
      for (const timer of open.values()) clearTimeout(timer);
      await releaseTurns(
        gateway,
        caller.id,
        unsent.map(({ id }) => id),
      );
      if (gateway.isStopping()) await excuseTurns(gateway, caller.id, open.keys());
    },
  };
}
