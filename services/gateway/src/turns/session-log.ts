/**
 * The form in which a session is kept: a header, a record of the whole session, and then a record
 * for each change. So a turn appends what it added, and a client that has the session up to some
 * length is sent only the bytes after that. This does no I/O.
 */

import { randomInt } from 'node:crypto';
import {
  applySessionChanges,
  LIMITS,
  NO_SESSION_VERSION,
  parseSessionJson,
  type SessionContents,
} from '@waggle/model';
import { encode, type SessionChange, SessionLog, StoredSession } from '@waggle/protocol';

/** The header is `log_id`, `first_record_bytes` and usually `kept_until`, each a tag and four bytes. */
const HEADER = { bytes: 15, tag: 37, idAt: 1, firstRecordBytesAt: 6, keptTag: 53, keptUntilAt: 11 };
/** A log is rewritten once its changes outweigh its first record, within these sizes. */
const REWRITE_BYTES = { least: 16 * 1024, most: 1.25 * LIMITS.sessionBytes };

/** `keptUntilMs` is 0 for a log that delivery will not have. */
export function startLog(first: Partial<StoredSession>, keptUntilMs: number): Buffer {
  const record = encodeRecord(first);
  const keptUntil = Math.floor(keptUntilMs / 1000);
  const header = encodeRecord({
    logId: randomInt(1, 2 ** 32),
    firstRecordBytes: record.length,
    keptUntil,
  });
  return Buffer.concat([header, record]);
}

export function encodeRecord({
  turnId = '',
  data = new Uint8Array(),
  changes = [],
  logId = 0,
  firstRecordBytes = 0,
  keptUntil = 0,
}: Partial<StoredSession>): Buffer {
  return encode(StoredSession, { turnId, data, changes, logId, firstRecordBytes, keptUntil });
}

/** Names a log and its length. */
export function versionOf(log: Uint8Array | undefined): string {
  return log && hasHeader(log) ? `${uint32At(log, HEADER.idAt)}.${log.length}` : NO_SESSION_VERSION;
}

/** Whether a version is of this log, at any length. */
export function isVersionOf(log: Uint8Array, version: string): boolean {
  return hasHeader(log) && version.startsWith(`${uint32At(log, HEADER.idAt)}.`);
}

/** Until when delivery keeps a log's first record. It is 0 for a log that was only ever in Redis. */
export function keptUntilMs(log: Uint8Array): number {
  return hasHeader(log) && log[HEADER.keptUntilAt - 1] === HEADER.keptTag
    ? 1000 * uint32At(log, HEADER.keptUntilAt)
    : 0;
}

/** Returns an encoded SessionLog, of what has been added since `known` if that is a version of this log. */
export function logSince(log: Uint8Array | undefined, known = ''): Uint8Array {
  const version = versionOf(log);
  const dot = known.indexOf('.') + 1;
  const knownLength =
    dot > 0 && version.startsWith(known.slice(0, dot)) ? Number(known.slice(dot)) : 0;
  const from = knownLength <= (log?.length ?? 0) ? knownLength : 0;
  const versions = {
    data: new Uint8Array(),
    changes: [],
    version,
    baseVersion: from > 0 ? known : '',
  };
  return Buffer.concat([log?.subarray(from) ?? new Uint8Array(), encode(SessionLog, versions)]);
}

/** Whether a record of this size may be appended, or the log should be written afresh. */
export function hasRoomFor(log: Uint8Array, bytes: number): boolean {
  if (!hasHeader(log)) return false;
  const limit = Math.max(REWRITE_BYTES.least, 2 * uint32At(log, HEADER.firstRecordBytesAt));
  return log.length + bytes <= Math.min(limit, REWRITE_BYTES.most);
}

export function contentsOf(
  { data, changes }: StoredSession,
  ...more: SessionChange[]
): SessionContents {
  return applySessionChanges(parseSessionJson(data), [...changes, ...more]);
}

function hasHeader(log: Uint8Array): boolean {
  return log.length > HEADER.bytes && log[0] === HEADER.tag;
}

function uint32At(bytes: Uint8Array, offset: number): number {
  return Buffer.from(bytes.buffer, bytes.byteOffset, HEADER.bytes).readUInt32LE(offset);
}
