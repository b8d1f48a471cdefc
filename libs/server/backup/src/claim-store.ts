/**
 * Makes a store ready to be restored into. A stream is deleted only on proof that nothing is lost: either
 * its leader says that it holds no user's data, or it bears the id of the unfinished restore that made it.
 * A stream that nobody answers for stops the restore.
 */

import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StreamInfo } from '@nats-io/jetstream';
import {
  BUCKETS,
  bucketStream,
  CHECKPOINTS,
  type Connection,
  EVENTS_SUBJECT,
  leaderInfo,
  listStreams,
  RESTORE_MARKER,
  RESTORING_SUBJECT,
  readRange,
  rebalanceSubject,
  type StoredRecord,
  subjectOf,
} from '@waggle/bus';
import { hasCode, OPERATOR, WaggleError } from '@waggle/model';
import { ApiCode, isApiError, NoRespondersError, RetryableError, retrying } from '@waggle/nats';
import { Principal, ReceiptBatch, Role } from '@waggle/protocol';
import { callJetStream, LONG_RETRY } from './call-jetstream.ts';

/** In the metadata of the marker, and of each stream that the restore makes. */
export const RESTORE_ID_KEY = 'waggle.restore';

const OWN_STREAM = /^(WAGGLE_|KV_waggle_|OBJ_waggle_)/;
/** Services write to these by merely running. */
const BOOKKEEPING = new Set(
  [CHECKPOINTS, ...[BUCKETS.cluster, BUCKETS.signIns, BUCKETS.sources].map(bucketStream)].map(
    ({ stream }) => stream,
  ),
);
const SERVICE_SUBJECTS = [
  EVENTS_SUBJECT,
  ...['ingest', 'dispatch', 'delivery', 'coordinator'].map(rebalanceSubject),
];
const SERVICES_RUNNING =
  'Services are running on this store. Stop them all, restore, and start them again.';
const RESTORE_RUNNING = 'Another restore into this store is running. Wait for it to finish.';
const ANSWER_MS = 2000;
/** Long enough for a service that started just before the marker was made to show itself. */
const SETTLE_MS = 1500;

export interface Claim {
  readonly id: string;
  /** Lets the services start. */
  release(): Promise<void>;
}

/** Leaves the store with no stream but the marker, or throws and leaves it as it was. */
export async function claimStore(connection: Connection, replicas: number): Promise<Claim> {
  const { restoreId: unfinished } = await proveDisposable(connection);
  await refuseIfRunning(connection, SERVICE_SUBJECTS, SERVICES_RUNNING);
  await refuseIfRunning(connection, [RESTORING_SUBJECT], RESTORE_RUNNING);
  connection.nats.subscribe(RESTORING_SUBJECT, { callback: () => undefined });

  const id = unfinished ?? randomUUID();
  const release = (): Promise<void> => deleteStream(connection, RESTORE_MARKER.stream);
  if (!unfinished) await createMarker(connection, id, replicas);
  let streams: string[];
  try {
    await sleep(SETTLE_MS);
    await refuseIfRunning(connection, SERVICE_SUBJECTS, SERVICES_RUNNING);
    ({ streams } = await proveDisposable(connection));
  } catch (error) {
    if (!unfinished) await release().catch(() => undefined);
    throw error;
  }
  for (const stream of streams) await deleteStream(connection, stream);
  return { id, release };
}

/** Only the broker's word that nobody listens on a subject shows that nothing is running. */
async function refuseIfRunning(
  connection: Connection,
  subjects: string[],
  problem: string,
): Promise<void> {
  const isUnheard = (subject: string): Promise<boolean> =>
    connection.request(subject, new Uint8Array(), ANSWER_MS).then(
      () => false,
      (error: unknown) => error instanceof NoRespondersError,
    );
  if ((await Promise.all(subjects.map(isUnheard))).includes(false))
    throw new WaggleError('failed_precondition', problem);
}

/** Returns the store's streams, and the id of any unfinished restore. Throws unless all may be deleted. */
async function proveDisposable(
  connection: Connection,
): Promise<{ streams: string[]; restoreId: string | undefined }> {
  const infos = await describeStore(connection);
  const idOf = (info?: StreamInfo): string | undefined => info?.config.metadata?.[RESTORE_ID_KEY];
  const marker = infos.find(({ config }) => config.name === RESTORE_MARKER.stream);
  const restoreId = idOf(marker);
  const others = infos.filter((info) => info !== marker);
  for (const info of others) {
    if ((restoreId && idOf(info) === restoreId) || !(await hasUserData(connection, info))) continue;
    throw new WaggleError(
      'failed_precondition',
      'This store already has agents or messages, and a restore never overwrites them. Restore into a new home or cluster.',
    );
  }
  return { streams: others.map(({ config }) => config.name), restoreId };
}

/** Every stream of Waggle's, as its leader describes it. */
async function describeStore(connection: Connection): Promise<StreamInfo[]> {
  let unanswered = 'the list of streams';
  // The list is read again each time, since the broker drops a stream whose upload broke off.
  const describe = async (): Promise<StreamInfo[]> => {
    const names = [...(await listStreams(connection, LONG_RETRY)).keys()];
    const describeOne = (name: string): Promise<StreamInfo> =>
      leaderInfo(connection, name, { withinMs: 0 }).catch((error: unknown) => {
        unanswered = name;
        throw hasCode(error, 'unavailable') ? new RetryableError(`${name} has no leader`) : error;
      });
    return Promise.all(names.filter((name) => OWN_STREAM.test(name)).map(describeOne));
  };
  return retrying(describe, LONG_RETRY).catch((cause: unknown) => {
    if (!hasCode(cause, 'unavailable')) throw cause;
    throw new WaggleError(
      'unavailable',
      `Cannot tell whether this store is empty, because no broker answers for ${unanswered}. Nothing was changed. Check the brokers, and run it again.`,
      { cause },
    );
  });
}

/** Services that have only been started leave an operator, the configured channels, and empty log records. */
async function hasUserData(connection: Connection, info: StreamInfo): Promise<boolean> {
  const { name } = info.config;
  const { messages, last_seq: last } = info.state;
  if (last === 0 || BOOKKEEPING.has(name)) return false;
  const isHarmless = harmlessRecordsIn(name);
  if (!isHarmless) return true;
  let harmless = 0;
  for await (const page of readRange(connection, name, 0, last, undefined, LONG_RETRY)) {
    try {
      if (!page.every(isHarmless)) return true;
    } catch {
      // A record that cannot be decoded may be anything.
      return true;
    }
    harmless += page.length;
  }
  return harmless < messages;
}

/** Tells the records that a service writes by merely running. Undefined for a stream that has none. */
function harmlessRecordsIn(stream: string): ((record: StoredRecord) => boolean) | undefined {
  if (stream === bucketStream(BUCKETS.directory).stream) return isBuiltInPrincipal;
  if (stream.startsWith('WAGGLE_OUTBOUND_')) return ({ data }) => data.length === 0;
  if (!stream.startsWith('WAGGLE_RECEIPTS_')) return undefined;
  return ({ data }) => ReceiptBatch.decode(data).steps.every(({ events }) => events.length === 0);
}

function isBuiltInPrincipal(record: StoredRecord): boolean {
  const { handle, role, grant } = Principal.decode(record.data);
  if (!subjectOf(record).endsWith(`${BUCKETS.directory}.${handle}`)) return false;
  return handle === OPERATOR || (role === Role.ADAPTER && !grant);
}

async function createMarker(connection: Connection, id: string, replicas: number): Promise<void> {
  const { stream: name, subject } = RESTORE_MARKER;
  const config = {
    name,
    subjects: [subject],
    num_replicas: replicas,
    metadata: { [RESTORE_ID_KEY]: id },
  };
  await retrying(
    () => callJetStream(connection, `$JS.API.STREAM.CREATE.${name}`, config),
    LONG_RETRY,
  ).catch((error: unknown) => {
    if (!isApiError(error, ApiCode.StreamNameInUse)) throw error;
    throw new WaggleError('failed_precondition', RESTORE_RUNNING);
  });
}

async function deleteStream(connection: Connection, stream: string): Promise<void> {
  const attempt = (): Promise<unknown> =>
    callJetStream(connection, `$JS.API.STREAM.DELETE.${stream}`, undefined).catch(
      (error: unknown) => {
        if (!isApiError(error, ApiCode.StreamNotFound)) throw error;
      },
    );
  await retrying(attempt, LONG_RETRY);
}
