/**
 * Copies one stream while it is in use, and proves that the copy is whole.
 *
 * A snapshot is the fast way, and the only one that keeps a log's sequences and times. But the broker
 * can leave records out of it, so it is checked afterwards and made again if it falls short. Streams that
 * the broker trims by itself may never hold still for a snapshot. They can be copied record by
 * record instead. A restore then gives the records later sequences and times, which only delays their expiry.
 */
import {
  type Connection,
  lastSequence,
  leaderInfo,
  MEDIA,
  readRange,
  type StoredRecord,
  subjectOf,
  TTL_HEADER,
} from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { RetryableError, retrying } from '@waggle/nats';
import type { CopiedRecord } from '@waggle/protocol';
import type { Part } from './archive.ts';
import { LONG_RETRY } from './call-jetstream.ts';
import { downloadSnapshot } from './download-snapshot.ts';
import { SnapshotContents } from './snapshot-contents.ts';
import { expiresRecords, replacesRecords, type StreamDescription } from './stream-description.ts';

const SNAPSHOT_TRIES = { log: 5, other: 2 };
const MOST_PASSES = 1000;

export async function* copyStream(connection: Connection, stream: string): AsyncGenerator<Part> {
  const info = await leaderInfo(connection, stream, LONG_RETRY);
  const isLog = !replacesRecords(info) && !expiresRecords(info) && stream !== MEDIA.stream;
  // In a store of any age, some attachment expires during the time that it takes to copy them all.
  const tries = stream === MEDIA.stream ? 0 : SNAPSHOT_TRIES[isLog ? 'log' : 'other'];
  let problem = '';
  for (let tried = 0; tried < tries; tried++) {
    try {
      return yield* copySnapshot(connection, stream);
    } catch (error) {
      if (!(error instanceof RetryableError)) throw error;
      problem = error.message;
      connection.log.warn({ stream, problem }, 'copying a stream again');
    }
  }
  if (isLog) throw incomplete(stream, problem);
  const { config, state } = await leaderInfo(connection, stream, LONG_RETRY);
  yield { $case: 'stream', value: JSON.stringify({ config, state }) };
  yield* copyRecords(connection, { config, state }, 0);
}

async function* copySnapshot(connection: Connection, stream: string): AsyncGenerator<Part> {
  const download = await retrying(() => downloadSnapshot(connection, stream), LONG_RETRY);
  const { description } = download;
  const contents = new SnapshotContents();
  try {
    yield { $case: 'stream', value: JSON.stringify(description) };
    for await (const piece of download.pieces) {
      contents.push(piece);
      yield { $case: 'chunk', value: piece };
    }
  } finally {
    download.close();
  }
  await checkSnapshot(connection, description, contents);
  yield* copyRecords(connection, description, description.state.last_seq);
}

/** Throws `RetryableError` unless the snapshot has every record that the stream had at its start and has still. */
async function checkSnapshot(
  connection: Connection,
  { config: { name }, state: before }: StreamDescription,
  contents: SnapshotContents,
): Promise<void> {
  if (contents.damage) throw new RetryableError(contents.damage);
  if (!contents.isRecognised) {
    const { state: after } = await leaderInfo(connection, name, LONG_RETRY);
    if (after.messages - before.messages === after.last_seq - before.last_seq) return;
    throw new RetryableError('records were deleted while it was being copied');
  }
  for (const gap of contents.gapsIn({ first: before.first_seq, last: before.last_seq })) {
    const query = { seq: gap.first, next_by_subj: '>' };
    const next = await retrying(
      () => connection.manager.streams.getMessage(name, query),
      LONG_RETRY,
    );
    if (next && next.seq <= gap.last)
      throw new RetryableError(`the broker left out record ${next.seq}`);
  }
}

/**
 * Copies the records after a sequence, and ends the copy. A key that is written again before it has been
 * read moves to the end of its stream, so the reading goes on until one pass has missed no sequence.
 */
async function* copyRecords(
  connection: Connection,
  description: StreamDescription,
  after: number,
): AsyncGenerator<Part> {
  const { name } = description.config;
  const replaces = replacesRecords(description);
  let count = 0;
  for (let from = after, passes = 1; ; passes++) {
    const through = replaces
      ? await lastSequence(connection, name, LONG_RETRY.withinMs)
      : description.state.last_seq;
    let read = 0;
    for await (const page of readRange(connection, name, from, through, undefined, LONG_RETRY)) {
      read += page.length;
      if (page.length > 0) yield { $case: 'records', value: { records: page.map(toCopied) } };
    }
    count += read;
    if (!replaces || read >= through - from) break;
    if (passes === MOST_PASSES) throw incomplete(name, 'it changes faster than it can be read');
    from = through;
  }
  yield { $case: 'end', value: { records: count } };
}

function toCopied(record: StoredRecord): CopiedRecord {
  const { headers, data } = record;
  const own = (headers?.keys() ?? []).filter(
    (key) => key === TTL_HEADER || !key.startsWith('Nats-'),
  );
  return {
    subject: subjectOf(record),
    headers: new Map(own.map((key) => [key, headers?.get(key) ?? ''])),
    data,
  };
}

function incomplete(stream: string, problem: string): WaggleError {
  return new WaggleError(
    'unavailable',
    `There is no backup: ${stream} could not be copied whole (${problem}). Check the brokers, and run it again.`,
  );
}
