/**
 * An agent's session in a conversation. It lives in Redis, so it follows the agent between replicas.
 * session-log.ts describes the stored bytes.
 */

import {
  checkLimit,
  checkSessionChange,
  formatSessionJson,
  LIMITS,
  NO_SESSION_VERSION,
  parseTurnId,
  toSessionMessage,
  WaggleError,
} from '@waggle/model';
import {
  type Message,
  type Principal,
  type SaveSessionRequest,
  type SaveSessionResponse,
  type SessionChange,
  StoredSession,
  TurnAction,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { contentsOf, encodeRecord, hasRoomFor, startLog, versionOf } from './session-log.ts';
import { leaseLost, updateTurn } from './update-turns.ts';

const LONGEST_IDLE_MS = 30 * 24 * 3_600_000;

type SessionDependencies = Pick<Dependencies, 'exchange' | 'live'>;

const sessionKey = (conversation: string, agent: string): string =>
  `session:${conversation}:${agent}`;
const ttlOf = (idleTimeoutMs: number): number =>
  Math.min(idleTimeoutMs || LONGEST_IDLE_MS, LONGEST_IDLE_MS);

export function loadSessionLog(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<Uint8Array | undefined> {
  return live.get(sessionKey(conversation, agent));
}

/** A log's session, for a client that saves and reads it whole. */
export function wholeSession(log: Uint8Array | undefined): Uint8Array {
  const stored = StoredSession.decode(log ?? new Uint8Array());
  return stored.changes.length > 0 ? formatSessionJson(contentsOf(stored)) : stored.data;
}

export async function saveSession(
  deps: SessionDependencies,
  { id: agent }: Principal,
  { turnId, session: data, idleTimeoutMs, change }: SaveSessionRequest,
): Promise<SaveSessionResponse> {
  if (change) {
    if (!(await changeSession(deps, agent, turnId, change))) throw leaseLost();
    return {};
  }
  checkLimit(
    'The session',
    data.length,
    LIMITS.sessionBytes,
    'bytes',
    'Keep less in its metadata.',
  );
  const key = sessionKey(parseTurnId(turnId, agent).conversation, agent);
  if (!(await maySave(deps, agent, turnId, await deps.live.get(key)))) throw leaseLost();
  await deps.live.put(key, startLog({ turnId, data }), ttlOf(idleTimeoutMs));
  return {};
}

/** Saves a turn's change to its session. Returns false, having saved nothing, if the turn is another's. */
export async function changeSession(
  deps: SessionDependencies,
  agent: string,
  turnId: string,
  change: SessionChange,
): Promise<boolean> {
  const { messages, metadataJson, messageLimit, baseVersion, idleTimeoutMs } = change;
  checkSessionChange(change);
  const key = sessionKey(parseTurnId(turnId, agent).conversation, agent);
  const log = await deps.live.get(key);
  // If another turn has read this version and is still running, its own save will find a later
  // version, prove its lease, and replace this one's metadata.
  const isUnchanged = baseVersion !== NO_SESSION_VERSION && baseVersion === versionOf(log);
  if (!isUnchanged && !(await maySave(deps, agent, turnId, log))) return false;

  const record = encodeRecord({
    turnId,
    changes: [storedChange(messages, metadataJson, messageLimit)],
  });
  if (log && hasRoomFor(log, record.length))
    await deps.live.append(key, record, ttlOf(idleTimeoutMs));
  else {
    const whole = contentsOf(StoredSession.decode(log ?? new Uint8Array()), change);
    const changes = [storedChange([...whole.messages], whole.metadataJson, messageLimit)];
    await deps.live.put(key, startLog({ turnId, changes }), ttlOf(idleTimeoutMs));
  }
  return true;
}

/** Adds an accepted final reply to the session that `change` has just been saved to. */
export function addReplyToSession(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  reply: Message,
  { messageLimit, idleTimeoutMs }: SessionChange,
): Promise<void> {
  const record = encodeRecord({
    changes: [storedChange([toSessionMessage(reply)], '', messageLimit)],
  });
  return live.append(sessionKey(reply.conversationId, agent), record, ttlOf(idleTimeoutMs));
}

export function clearSession(
  { live }: Pick<Dependencies, 'live'>,
  agent: string,
  conversation: string,
): Promise<void> {
  return live.put(sessionKey(conversation, agent), undefined, 0);
}

/**
 * Checks that a turn still has its lease, by renewing it. A turn that has saved once skips the
 * check, so it may save again after its final reply, until the next turn has saved.
 */
async function maySave(
  deps: SessionDependencies,
  agent: string,
  turnId: string,
  log: Uint8Array | undefined,
): Promise<boolean> {
  if (log && StoredSession.decode(log).turnId === turnId) return true;
  const { failure } = await updateTurn(deps, agent, {
    turnId,
    action: TurnAction.RENEW,
    reason: '',
  });
  if (failure && failure.code !== 'lease_lost') throw WaggleError.fromFailure(failure);
  return !failure;
}

function storedChange(
  messages: SessionChange['messages'],
  metadataJson: string,
  messageLimit: number,
): SessionChange {
  return { messages, metadataJson, messageLimit, idleTimeoutMs: 0, baseVersion: '' };
}
