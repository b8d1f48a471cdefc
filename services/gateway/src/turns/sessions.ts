/**
 * An agent's session in a conversation. session-log.ts describes its bytes.
 *
 * Delivery has the lasting copy, and a turn's change is committed to it in the same write that ends the
 * turn. Redis has the working copy, which is used only when its length and checksum are those that
 * delivery gives. So a copy that is lost, stale or ahead of a turn that failed is simply replaced.
 */

import { randomUUID } from 'node:crypto';
import { crc32 } from 'node:zlib';
import {
  checkLimit,
  checkSessionChange,
  formatSessionJson,
  LIMITS,
  leaseLost,
  leaseOf,
  parseTurnId,
  partitionOf,
  type TurnAddress,
  toSessionMessage,
} from '@waggle/model';
import {
  type Message,
  type Principal,
  type SaveSessionRequest,
  type SaveSessionResponse,
  type SessionChange,
  type SessionVersion,
  SessionWrite,
  SpanUpdate,
  StoredSession,
  TurnAction,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import {
  contentsOf,
  encodeRecord,
  hasRoomFor,
  isVersionOf,
  keptUntilMs,
  startLog,
} from './session-log.ts';

const LONGEST_IDLE_MS = 30 * 24 * 3_600_000;
/** A log's first record is kept for twice its idle time and this, so that it is seldom rewritten for its age. */
const KEPT_MARGIN_MS = 60_000;
/** A larger write would not fit in one record beside the largest reply, and is staged in parts. */
const INLINE_BYTES = 128 * 1024;
const PART_BYTES = 384 * 1024;
const NOTHING = new Uint8Array();

export type SessionDependencies = Pick<
  Dependencies,
  'bus' | 'exchange' | 'formatCheck' | 'inbound' | 'live' | 'turnStore'
>;
type Place = Pick<TurnAddress, 'agent' | 'conversation'>;

interface Loaded {
  readonly log: Uint8Array | undefined;
  /** The version that delivery has. It is undefined during an upgrade, when Redis has the only copy. */
  readonly version: SessionVersion | undefined;
}

const keyOf = ({ agent, conversation }: Place): string => `session:${conversation}:${agent}`;
const idleOf = (idleTimeoutMs: number): number =>
  Math.min(idleTimeoutMs || LONGEST_IDLE_MS, LONGEST_IDLE_MS);

/** `version` is delivery's, if it came with the turn. */
export async function loadSessionLog(
  deps: SessionDependencies,
  agent: string,
  conversation: string,
  version?: SessionVersion,
): Promise<Uint8Array | undefined> {
  return (await load(deps, { agent, conversation }, version)).log;
}

/** A log's session, for a client that saves and reads it whole. */
export function wholeSession(log: Uint8Array | undefined): Uint8Array {
  const stored = StoredSession.decode(log ?? NOTHING);
  return stored.changes.length > 0 ? formatSessionJson(contentsOf(stored)) : stored.data;
}

/**
 * Saves a session at once. The turn that saved it last needs no lease, so it may save again after its
 * final reply, until the next turn has saved.
 */
export async function saveSession(
  deps: SessionDependencies,
  { id: agent }: Principal,
  { turnId, session: data, idleTimeoutMs, change }: SaveSessionRequest,
): Promise<SaveSessionResponse> {
  if (change) checkSessionChange(change);
  checkLimit(
    'The session',
    data.length,
    LIMITS.sessionBytes,
    'bytes',
    'Keep less in its metadata.',
  );
  const turn = parseTurnId(turnId, agent);
  const { log, version } = await load(deps, turn);
  const savedLast = !!log && leaseOf(StoredSession.decode(log).turnId) === leaseOf(turnId);
  const write = change
    ? (appending(log, turnId, change, !!version) ?? rewriting(log, turnId, change, !!version))
    : replacing({ turnId, data }, idleTimeoutMs, !!version);
  if (version) {
    const base = savedLast ? version : undefined;
    await deps.exchange.write(
      turn,
      { $case: 'session', value: await stageIfLarge(deps, turn, write, base) },
      { base },
    );
  } else if (
    !savedLast &&
    !(await deps.exchange.update(SpanUpdate.create({ ...turn, action: TurnAction.RENEW })))
  )
    throw leaseLost();
  await applyToWorkingCopy(deps, turn, write);
  return {};
}

/** Returns what the end of a turn must carry to save its change, and with it the final `reply`. */
export async function sessionWriteFor(
  deps: SessionDependencies,
  agent: string,
  turnId: string,
  change: SessionChange,
  reply?: Message,
): Promise<SessionWrite | undefined> {
  checkSessionChange(change);
  const turn = parseTurnId(turnId, agent);
  const isDurable = await deps.formatCheck.isCurrent();
  const copy = await deps.live.get(keyOf(turn));
  // Adding to the log that the turn began with needs none of its bytes, so the copy need not be checked.
  let write =
    copy && isVersionOf(copy, change.baseVersion)
      ? appending(copy, turnId, change, isDurable)
      : undefined;
  if (!write) {
    const { log } = await load(deps, turn);
    write = appending(log, turnId, change, isDurable) ?? rewriting(log, turnId, change, isDurable);
  }
  if (reply) {
    const shown = toSessionMessage({ ...reply, thread: change.replyThread, to: change.replyTo });
    write.replyData = encodeRecord({
      changes: [storedChange({ ...change, messages: [shown], metadataJson: '' })],
    });
  }
  // This comes first because the next turn may start as soon as this one has ended.
  await applyToWorkingCopy(deps, turn, write);
  return isDurable ? stageIfLarge(deps, turn, write) : undefined;
}

/**
 * Keeps the session of a turn that is about to be parked for as long as any can be, since its conversation
 * is not idle. The turn's end gives it its own idle time again.
 */
export async function keepSession(
  deps: SessionDependencies,
  agent: string,
  turnId: string,
): Promise<void> {
  const turn = parseTurnId(turnId, agent);
  const { log, version } = await load(deps, turn);
  if (!log || !version) return;
  const expiresMs = Date.now() + LONGEST_IDLE_MS;
  const { turnId: savedBy, data, changes } = StoredSession.decode(log);
  const write =
    keptUntilMs(log) < expiresMs
      ? replacing({ turnId: savedBy, data, changes }, LONGEST_IDLE_MS, true)
      : SessionWrite.create({ expiresMs, keepUntilMs: keptUntilMs(log) });
  await deps.exchange.write(turn, {
    $case: 'session',
    value: await stageIfLarge(deps, turn, write),
  });
  await applyToWorkingCopy(deps, turn, write);
}

export async function clearSession(
  deps: SessionDependencies,
  agent: string,
  conversation: string,
): Promise<void> {
  const place = { agent, conversation };
  await deps.live.put(keyOf(place), undefined, 0);
  if (!(await deps.formatCheck.isCurrent())) return;
  // The deletion is kept for as long as anything that it deletes could be.
  const value = SessionWrite.create({ replaces: true, keepUntilMs: keepUntil(LONGEST_IDLE_MS) });
  await deps.exchange.write(
    { ...place, span: { first: 0, last: 0, claim: '' } },
    { $case: 'session', value },
  );
}

async function load(
  deps: SessionDependencies,
  place: Place,
  given?: SessionVersion,
): Promise<Loaded> {
  const key = keyOf(place);
  const copy = await deps.live.get(key);
  if (!(await deps.formatCheck.isCurrent())) return { log: copy, version: undefined };
  const known = { length: copy?.length ?? 0, crc32: copy?.length ? crc32(copy) : 0 };
  const { data, version } =
    given && isSame(given, known)
      ? { data: NOTHING, version: given }
      : await readStored(deps, place, known);
  if (isSame(version, known)) return { log: copy, version };
  // An earlier release kept sessions only in Redis. Such a one counts until a later turn has saved.
  if (copy && keptUntilMs(copy) === 0 && (data.length === 0 || lastTurnOf(copy) > lastTurnOf(data)))
    return { log: copy, version };
  const log = data.length > 0 ? data : undefined;
  await deps.live.put(key, log, Math.max(1, keptUntilMs(data) - Date.now()));
  return { log, version };
}

/** Reads delivery's copy, or gives no bytes if it is the `known` version. */
async function readStored(
  { bus, inbound, turnStore }: SessionDependencies,
  { agent, conversation }: Place,
  known: SessionVersion,
): Promise<{ data: Uint8Array; version: SessionVersion }> {
  const partition = partitionOf(conversation, bus.partitions);
  const request = {
    agent,
    conversation,
    known,
    outboundSequence: inbound.outboundSequence(partition),
  };
  for (let data: Uint8Array = NOTHING, last: SessionVersion | undefined; ; ) {
    const { data: page, version = known } = await turnStore.session(partition, {
      ...request,
      offset: data.length,
    });
    if (isSame(version, known)) return { data: NOTHING, version };
    // A session that changed between two pages is read again.
    data =
      data.length > 0 && last && !isSame(version, last) ? NOTHING : Buffer.concat([data, page]);
    last = version;
    if (data.length >= version.length) return { data, version };
  }
}

/** Returns a write that adds the change to a log, if that has room and is kept for long enough. */
function appending(
  log: Uint8Array | undefined,
  turnId: string,
  change: SessionChange,
  isDurable: boolean,
): SessionWrite | undefined {
  const idleMs = idleOf(change.idleTimeoutMs);
  const expiresMs = Date.now() + idleMs;
  if (!log || (isDurable && keptUntilMs(log) < expiresMs)) return undefined;
  const data = encodeRecord({ turnId, changes: [storedChange(change)] });
  const keepUntilMs = Math.max(keptUntilMs(log), keepUntil(idleMs));
  return hasRoomFor(log, data.length)
    ? SessionWrite.create({ data, expiresMs, keepUntilMs })
    : undefined;
}

function rewriting(
  log: Uint8Array | undefined,
  turnId: string,
  change: SessionChange,
  isDurable: boolean,
): SessionWrite {
  const { messages, metadataJson } = contentsOf(StoredSession.decode(log ?? NOTHING), change);
  const changes = [storedChange({ ...change, messages: [...messages], metadataJson })];
  return replacing({ turnId, changes }, change.idleTimeoutMs, isDurable);
}

function replacing(
  first: Partial<StoredSession>,
  idleTimeoutMs: number,
  isDurable: boolean,
): SessionWrite {
  const idleMs = idleOf(idleTimeoutMs);
  const keepUntilMs = keepUntil(idleMs);
  const data = startLog(first, isDurable ? keepUntilMs : 0);
  return SessionWrite.create({ replaces: true, data, expiresMs: Date.now() + idleMs, keepUntilMs });
}

function applyToWorkingCopy(
  { live }: SessionDependencies,
  place: Place,
  { replaces, data, replyData, expiresMs }: SessionWrite,
): Promise<void> {
  const bytes = replyData.length > 0 ? Buffer.concat([data, replyData]) : data;
  const ttlMs = Math.max(1, expiresMs - Date.now());
  return replaces ? live.put(keyOf(place), bytes, ttlMs) : live.append(keyOf(place), bytes, ttlMs);
}

/** Sends a large write's bytes ahead in parts, and returns a write that refers to them. */
async function stageIfLarge(
  { exchange }: SessionDependencies,
  turn: TurnAddress,
  write: SessionWrite,
  base?: SessionVersion,
): Promise<SessionWrite> {
  if (write.data.length + write.replyData.length <= INLINE_BYTES) return write;
  const all = Buffer.concat([write.data, write.replyData]);
  const stagingId = randomUUID();
  for (let offset = 0; offset < all.length; offset += PART_BYTES) {
    const value = { stagingId, offset, data: all.subarray(offset, offset + PART_BYTES) };
    await exchange.write(turn, { $case: 'sessionPart', value }, { base });
  }
  return { ...write, data: NOTHING, replyData: NOTHING, stagingId, replyOffset: write.data.length };
}

function keepUntil(idleMs: number): number {
  return Date.now() + 2 * idleMs + KEPT_MARGIN_MS;
}

function isSame(a: SessionVersion, b: SessionVersion): boolean {
  return a.length === b.length && a.crc32 === b.crc32;
}

/** The first ordinal of the turn that saved a log last. */
function lastTurnOf(log: Uint8Array): number {
  return Number(StoredSession.decode(log).turnId.split('.').at(-3)) || 0;
}

function storedChange({ messages, metadataJson, messageLimit }: SessionChange): SessionChange {
  return {
    messages,
    metadataJson,
    messageLimit,
    idleTimeoutMs: 0,
    baseVersion: '',
    replyThread: '',
    replyTo: [],
  };
}
