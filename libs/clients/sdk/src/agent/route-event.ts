import { apiConversation, apiRequest, apiSchema } from '@waggle/api';
import type { Client } from '@waggle/client';
import type { Event } from '@waggle/protocol';
import type { RoundNotifier } from '../jobs/round-notifier.ts';
import type { TurnTaker } from '../turns/turn-taker.ts';
import type { AgentListeners } from './agent-listeners.ts';

const CONTACT_EVENTS = {
  pending: 'contactRequest',
  approved: 'contactApproved',
  rejected: 'contactRejected',
} as const;

interface Dependencies {
  readonly client: Client;
  readonly listeners: AgentListeners;
  readonly taker: TurnTaker;
  readonly roundNotifier: RoundNotifier;
}

/** Passes an event from the agent's stream to the listeners or the feature that it concerns. */
export async function routeEvent(
  { client, listeners, taker, roundNotifier }: Dependencies,
  { conversationId, what }: Event,
): Promise<void> {
  switch (what?.$case) {
    case 'conversationUpdated':
      return listeners.emit('conversationUpdated', apiConversation(what.value));
    case 'contactRequest': {
      const request = apiRequest(what.value);
      if (request.status !== 'expired')
        await listeners.emit(CONTACT_EVENTS[request.status], request);
      return;
    }
    case 'schema':
      return listeners.emit('schema', apiSchema(what.value));
    case 'round':
      return roundNotifier.notify(what.value);
    case 'signalled':
      return taker.handleSignal(conversationId, what.value);
    case 'configured': {
      if (!listeners.has('config')) return;
      const { values } = what.value;
      await listeners.emit('config', { conversationId, values: Object.fromEntries(values) });
      await client.runtime.confirmSettings({ conversationId, values });
    }
  }
}
