/** Loads what a handler is given beside its messages. The SDK's turn-context.ts is the other end. */
import { checkLimit, LIMITS, parseTurnId } from '@waggle/model';
import {
  ActivityState,
  type BeginTurnRequest,
  BeginTurnResponse,
  type Principal,
} from '@waggle/protocol';
import { showActivity } from '../conversations/activity.ts';
import { infoOf } from '../conversations/conversations.ts';
import { describeConversation } from '../conversations/membership.ts';
import { historyPages } from '../conversations/read-thread.ts';
import type { Dependencies } from '../dependencies.ts';
import { settingsForTurn } from '../runtime/settings.ts';
import { loadNotes, loadSession } from './sessions.ts';

type BeginTurnDependencies = Pick<
  Dependencies,
  'bus' | 'delivery' | 'dispatch' | 'events' | 'live' | 'runtime'
>;

/**
 * Yields the conversation, session, notes and settings, and then the history in pages. It also
 * shows the agent as thinking.
 */
export async function* beginTurn(
  deps: BeginTurnDependencies,
  caller: Principal,
  request: BeginTurnRequest,
): AsyncGenerator<BeginTurnResponse> {
  const { turnId, historyLimit, withSession, withSettings } = request;
  const { conversation: id, span, agent } = parseTurnId(turnId, caller.id);
  checkLimit('The history', historyLimit, LIMITS.history, 'messages', 'Ask for fewer.');
  const conversation = await describeConversation(deps, id);
  if (!conversation.members.includes(agent)) {
    // It was removed after these messages were sent to it, and may see no more than them.
    yield BeginTurnResponse.create({ conversation: { id } });
    return;
  }
  const [session, notes, settings] = await Promise.all([
    withSession ? loadSession(deps, agent, id) : undefined,
    loadNotes(deps, agent, id),
    withSettings ? settingsForTurn(deps, agent, id) : undefined,
    showActivity(deps, agent, id, { state: ActivityState.THINKING, text: '', turnId }),
  ]);
  yield {
    conversation: infoOf(id, conversation),
    history: [],
    session: session ?? new Uint8Array(),
    settings,
    notes,
  };
  if (historyLimit === 0) return;
  const range = {
    conversation: id,
    viewer: agent,
    first: conversation.expiredThrough + 1,
    last: conversation.lastOrdinal,
    othersBefore: span.first,
    tail: historyLimit,
  };
  for await (const history of historyPages(deps, range))
    yield { ...BeginTurnResponse.create(), history };
}
