/**
 * An agent's session and private notes in a conversation. They live in Redis, so they follow the
 * agent between replicas.
 */
import { checkLimit, LIMITS, parseTurnId, WaggleError } from '@waggle/model';
import {
  encode,
  type Principal,
  type SaveSessionRequest,
  type SaveSessionResponse,
  StoredNotes,
  StoredSession,
  TurnAction,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { updateTurn } from './update-turns.ts';

const DAY_MS = 24 * 3_600_000;
const LONGEST_IDLE_MS = 30 * DAY_MS;
const NOTES_KEPT = 10;
const NOTES_MS = 7 * DAY_MS;

const sessionKey = (conversation: string, agent: string): string =>
  `session:${conversation}:${agent}`;
const notesKey = (conversation: string, agent: string): string => `notes:${conversation}:${agent}`;

export async function loadSession(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<Uint8Array | undefined> {
  const stored = await live.get(sessionKey(conversation, agent));
  return stored && StoredSession.decode(stored).data;
}

export async function saveSession(
  deps: Pick<Dependencies, 'exchange' | 'live'>,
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
  const stored = await deps.live.get(key);
  // Renewing checks that the turn still has its lease. A turn that has saved once skips the check,
  // so it may save again after its final reply, until the next turn has saved.
  if (!stored || StoredSession.decode(stored).turnId !== turnId) {
    const { failure } = await updateTurn(deps, caller.id, {
      turnId,
      action: TurnAction.RENEW,
      reason: '',
    });
    if (failure) throw WaggleError.fromFailure(failure);
  }
  const ttlMs = Math.min(idleTimeoutMs || LONGEST_IDLE_MS, LONGEST_IDLE_MS);
  await deps.live.put(key, encode(StoredSession, { turnId, data }), ttlMs);
  return {};
}

export async function clearSession(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<void> {
  await Promise.all(
    [sessionKey, notesKey].map((keyOf) => live.put(keyOf(conversation, agent), undefined, 0)),
  );
}

export async function loadNotes(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<string[]> {
  const stored = await live.get(notesKey(conversation, agent));
  return stored ? StoredNotes.decode(stored).notes : [];
}

/** Saves a private note. It is never part of a message, so no read of a message can leak it. */
export async function saveNote(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
  note: string,
): Promise<void> {
  const stored = await live.get(notesKey(conversation, agent));
  const earlier = stored ? StoredNotes.decode(stored).notes.filter((kept) => kept !== note) : [];
  const notes = [...earlier, note].slice(-NOTES_KEPT);
  await live.put(notesKey(conversation, agent), encode(StoredNotes, { notes }), NOTES_MS);
}
