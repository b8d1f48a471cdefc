/** An agent's own memory of a conversation. It lives in Redis, so it follows the agent between replicas. */
import { checkLimit, LIMITS, parseTurnId, WaggleError } from '@waggle/model';
import {
  ActivityState,
  type BeginTurnRequest,
  BeginTurnResponse,
  encode,
  type Principal,
  type SaveSessionRequest,
  type SaveSessionResponse,
  StoredNotes,
  StoredSession,
  TurnAction,
} from '@waggle/protocol';
import { showActivity } from '../conversations/activity.ts';
import { infoOf } from '../conversations/conversations.ts';
import { describe } from '../conversations/membership.ts';
import { historyPages } from '../conversations/read-thread.ts';
import type { Gateway } from '../dependencies.ts';
import { settingsForTurn } from '../runtime/settings.ts';
import { updateTurn } from './update-turns.ts';

const DAY_MS = 24 * 3_600_000;
const LONGEST_IDLE_MS = 30 * DAY_MS;
const NOTES_KEPT = 10;
const NOTES_MS = 7 * DAY_MS;

const sessionKey = (conversation: string, agent: string): string =>
  `session:${conversation}:${agent}`;
const notesKey = (conversation: string, agent: string): string => `notes:${conversation}:${agent}`;

export async function* beginTurn(
  gateway: Gateway,
  caller: Principal,
  request: BeginTurnRequest,
): AsyncGenerator<BeginTurnResponse> {
  const { turnId, historyLimit, withSession, withSettings } = request;
  const { conversation: id, span, agent } = parseTurnId(turnId, caller.id);
  checkLimit('The history', historyLimit, LIMITS.history, 'messages', 'Ask for fewer.');
  const conversation = await describe(gateway, id);
  if (!conversation.members.includes(agent)) {
    // It was removed after these messages were sent to it, and may see no more than them.
    yield BeginTurnResponse.create({ conversation: { id } });
    return;
  }
  const [session, notes, settings] = await Promise.all([
    withSession ? gateway.live.get(sessionKey(id, agent)) : undefined,
    gateway.live.get(notesKey(id, agent)),
    withSettings ? settingsForTurn(gateway, agent, id) : undefined,
    showActivity(gateway, agent, id, { state: ActivityState.THINKING, text: '', turnId }),
  ]);
  yield {
    conversation: infoOf(id, conversation),
    history: [],
    session: session ? StoredSession.decode(session).data : new Uint8Array(),
    settings,
    notes: notes ? StoredNotes.decode(notes).notes : [],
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
  for await (const history of historyPages(gateway, range))
    yield { ...BeginTurnResponse.create(), history };
}

export async function saveSession(
  gateway: Gateway,
  caller: Principal,
  request: SaveSessionRequest,
): Promise<SaveSessionResponse> {
  const { turnId, session: data, idleTimeoutMs } = request;
  checkLimit(
    'The session',
    data.length,
    LIMITS.sessionBytes,
    'bytes',
    'Keep less in its metadata.',
  );
  const key = sessionKey(parseTurnId(turnId, caller.id).conversation, caller.id);
  const stored = await gateway.live.get(key);
  // A turn that has saved once may save again after its final reply, until the next one has.
  if (!stored || StoredSession.decode(stored).turnId !== turnId) {
    const { failure } = await updateTurn(gateway, caller.id, {
      turnId,
      action: TurnAction.RENEW,
      reason: '',
    });
    if (failure) throw WaggleError.fromFailure(failure);
  }
  const ttlMs = Math.min(idleTimeoutMs || LONGEST_IDLE_MS, LONGEST_IDLE_MS);
  await gateway.live.put(key, encode(StoredSession, { turnId, data }), ttlMs);
  return {};
}

export async function clearSession(
  { live }: Gateway,
  agent: string,
  conversation: string,
): Promise<void> {
  await Promise.all(
    [sessionKey, notesKey].map((keyOf) => live.put(keyOf(conversation, agent), undefined, 0)),
  );
}

/** A note is never part of a message, so no read of one can leak it. */
export async function keepNote(
  { live }: Gateway,
  agent: string,
  conversation: string,
  note: string,
): Promise<void> {
  const stored = await live.get(notesKey(conversation, agent));
  const earlier = stored ? StoredNotes.decode(stored).notes.filter((kept) => kept !== note) : [];
  const notes = [...earlier, note].slice(-NOTES_KEPT);
  await live.put(notesKey(conversation, agent), encode(StoredNotes, { notes }), NOTES_MS);
}
