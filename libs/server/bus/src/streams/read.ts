/**
 * Reads without consumers. A direct get is fast, but any replica may answer it, so it returns a
 * prefix of the truth. Where completeness matters, the leader says first where the end is.
 */

import type { Msg, MsgHdrs } from '@nats-io/transport-node';
import { REQUEST_TIMEOUT_MS, RetryableError, type RetryOptions, retrying } from '@waggle/nats';
import type { Connection } from '../connection/connection.ts';
import { leaderInfo } from './stream-info.ts';

export interface StoredRecord {
  readonly sequence: number;
  /** The broker's clock when it stored the record. */
  readonly timeMs: number;
  readonly data: Uint8Array;
  readonly headers: MsgHdrs | undefined;
}

export type PageStart =
  | { seq: number; next_by_subj?: string }
  | { start_time: string }
  /** The last record on each of up to 1,024 subjects. */
  | { multi_last: string[] };

const PAGE_BYTES = 1024 * 1024;
const END_OF_BATCH = 204;
const NO_RESULTS = 404;

/** Converts a direct get's reply or a republished record, whose headers say where it is stored. */
export function toRecord({ data, headers }: Msg): StoredRecord {
  return {
    sequence: Number(headers?.last('Nats-Sequence')),
    timeMs: Date.parse(headers?.last('Nats-Time-Stamp') ?? ''),
    data,
    headers,
  };
}

/**
 * One try at the next records, from any replica. nats.js has `getBatch`, but its timeout covers
 * only the first record, so it hangs if the server dies in the middle of a page.
 */
export function readPage(
  { nats, reading, newInbox }: Connection,
  stream: string,
  start: PageStart,
  batch = 1000,
): Promise<StoredRecord[]> {
  const request = JSON.stringify({ ...start, batch, max_bytes: PAGE_BYTES });
  return reading(
    () =>
      new Promise<StoredRecord[]>((resolve, reject) => {
        const records: StoredRecord[] = [];
        const finish = (problem?: string): void => {
          clearTimeout(timer);
          replies.unsubscribe();
          if (problem === undefined) resolve(records);
          else reject(new RetryableError(`reading ${stream}: ${problem}`));
        };
        const inbox = newInbox();
        const replies = nats.subscribe(inbox, {
          callback: (error, reply) => {
            const code = error ? -1 : (reply.headers?.code ?? 0);
            if (code === 0) records.push(toRecord(reply));
            else if (code === END_OF_BATCH || code === NO_RESULTS) finish();
            else finish(error?.message ?? `status ${code}`);
          },
        });
        const timer = setTimeout(finish, REQUEST_TIMEOUT_MS, 'timed out');
        nats.publish(`$JS.API.DIRECT.GET.${stream}`, request, { reply: inbox });
      }),
  );
}

/** The subject that a record from `readPage` or `readRange` is stored under. */
export function subjectOf({ headers }: StoredRecord): string {
  return headers?.last('Nats-Subject') ?? '';
}

/** Reads one record. It is undefined only if the stream's leader has no such record. */
export function readRecord(
  bus: Connection,
  stream: string,
  sequence: number,
): Promise<StoredRecord | undefined> {
  return retrying(async () => {
    const [record] = await readPage(bus, stream, { seq: sequence }, 1);
    if (record?.sequence === sequence) return record;
    const stored = await bus.manager.streams.getMessage(stream, { seq: sequence });
    if (!stored) return undefined;
    return { sequence, timeMs: stored.time.getTime(), data: stored.data, headers: stored.header };
  });
}

/** The pages of records after one sequence, through another that the leader has confirmed. */
export async function* readRange(
  bus: Connection,
  stream: string,
  after: number,
  through: number,
  subject?: string,
  retryOptions?: RetryOptions,
): AsyncGenerator<StoredRecord[]> {
  for (let seq = after + 1; seq <= through; ) {
    const page = await retrying(async () => {
      const records = await readPage(bus, stream, { seq, next_by_subj: subject });
      if (records.length > 0) return records;
      const query = { seq, next_by_subj: subject ?? '>' };
      const next = await bus.manager.streams.getMessage(stream, query);
      if (next && next.seq <= through) throw new RetryableError(`a replica of ${stream} is behind`);
      return records;
    }, retryOptions);
    const last = page.at(-1);
    if (!last) return;
    yield page.filter((record) => record.sequence <= through);
    seq = last.sequence + 1;
  }
}

/** Every record on a subject, or a pattern of subjects. */
export async function readSubject(
  bus: Connection,
  stream: string,
  subject: string,
): Promise<StoredRecord[]> {
  const last = await retrying(() =>
    bus.manager.streams.getMessage(stream, { last_by_subj: subject }),
  );
  const records: StoredRecord[] = [];
  for await (const page of readRange(bus, stream, 0, last?.seq ?? 0, subject))
    records.push(...page);
  return records;
}

export async function lastSequence(
  bus: Connection,
  stream: string,
  withinMs?: number,
): Promise<number> {
  return (await leaderInfo(bus, stream, { withinMs })).state.last_seq;
}

/** The subjects in a stream that match a pattern. */
export async function listSubjects(
  bus: Connection,
  stream: string,
  pattern: string,
): Promise<string[]> {
  const info = await leaderInfo(bus, stream, {}, { subjects_filter: pattern });
  return Object.keys(info.state.subjects ?? {});
}

/** The sequence of the last record stored before a time. It may be too low, but is never that of a later record. */
export async function sequenceBefore(
  bus: Connection,
  stream: string,
  timeMs: number,
): Promise<number> {
  const end = await lastSequence(bus, stream);
  const start = { start_time: new Date(timeMs).toISOString() };
  const [first] = await retrying(() => readPage(bus, stream, start, 1));
  if (first) return first.sequence - 1;
  const last = end > 0 ? await readRecord(bus, stream, end) : undefined;
  return !last || last.timeMs < timeMs ? end : 0;
}
