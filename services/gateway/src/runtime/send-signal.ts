import { formatTurnId, partitionOf, WaggleError } from '@waggle/model';
import {
  type Principal,
  type SendSignalRequest,
  type SendSignalResponse,
  Signal,
} from '@waggle/protocol';
import { clearActivity } from '../conversations/activity.ts';
import { requireMember } from '../conversations/membership.ts';
import type { Dependencies } from '../dependencies.ts';
import { clearNotes } from '../turns/notes.ts';
import { clearSession, type SessionDependencies } from '../turns/sessions.ts';
import { clearSettings, ownAgent } from './settings.ts';

type SendSignalDependencies = SessionDependencies &
  Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch' | 'events' | 'live' | 'runtime'>;

/**
 * Stops an agent's turn. The stop is stored before it is broadcast, so it takes effect even if the
 * agent's replica never hears of it.
 */
export async function sendSignal(
  deps: SendSignalDependencies,
  caller: Principal,
  request: SendSignalRequest,
): Promise<SendSignalResponse> {
  const { conversationId: conversation, signal } = request;
  if (signal < Signal.INTERRUPT || signal > Signal.NEW_SESSION)
    throw new WaggleError('invalid_input', 'Name a signal.');
  const { id: agent } = await ownAgent(deps, caller, request.agent);
  await requireMember(deps, agent, conversation);
  const partition = partitionOf(conversation, deps.bus.partitions);
  const { lease, droppedIds } = await deps.delivery.halt(partition, {
    agent,
    conversation,
    drop: signal === Signal.STOP_AND_DROP,
  });
  if (signal === Signal.NEW_SESSION) {
    await Promise.all([
      clearSession(deps, agent, conversation),
      clearNotes(deps, agent, conversation),
      clearSettings(deps, agent, conversation),
    ]);
  }
  await clearActivity(deps, agent, conversation, '');

  const event = {
    signal,
    turnId: lease ? formatTurnId({ agent, conversation, span: lease }) : '',
    droppedMessageIds: droppedIds,
  };
  deps.events.publish({
    principals: [agent],
    event: { conversationId: conversation, what: { $case: 'signalled', value: event } },
  });
  return { event };
}
