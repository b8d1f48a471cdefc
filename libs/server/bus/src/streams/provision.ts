import { setTimeout as sleep } from 'node:timers/promises';
import { DiscardPolicy, jetstreamManager, type StreamConfig } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import { type NatsConnection, nanos } from '@nats-io/transport-node';
import { WaggleError } from '@waggle/model';
import { ApiCode, isApiError, retrying } from '@waggle/nats';
import type { Connection } from '../connection/connection.ts';
import {
  BUCKETS,
  bucketStream,
  CHECKPOINTS,
  DEFAULT_PARTITIONS,
  FORMAT_KEY,
  inboundLog,
  jobsLog,
  ledgerStream,
  liveSubject,
  MAX_PAYLOAD_BYTES,
  MEDIA,
  OUTCOMES,
  outboundLog,
  RESTORE_MARKER,
  receiptsLog,
  STORAGE_FORMAT,
  type Stream,
  TURNS,
  UNREADABLE,
} from '../layout.ts';
import { leaderInfo, listStreams } from './stream-info.ts';

const PARTITIONS_KEY = 'waggle.partitions';
const MAX_UNREADABLE_RECORDS = 10_000;

/** A new cluster elects its leaders while the services start. */
const LONG_RETRY = { withinMs: 60_000 };

interface Shape {
  replicas: number;
  partitions?: number | undefined;
  /** How long to wait for the brokers to have a quorum, and for a restore to finish. */
  waitMs?: number | undefined;
}

/**
 * Creates whatever is missing and returns the store's shape. Any number of replicas may run it
 * at once: the directory bucket comes first, and whoever creates that fixes the count.
 */
export async function provision(
  connection: Connection,
  shape: Shape,
): Promise<{ partitions: number; replicas: number }> {
  checkBroker(connection.nats);
  const manager = await jetstreamManager(connection.nats, { timeout: 10_000, checkAPI: false });
  const existing = await listUsableStreams(connection, shape.waitMs);

  const ensure = async ({ stream }: Stream, create: () => Promise<unknown>): Promise<void> => {
    if (existing.has(stream)) return;
    await retrying(create, LONG_RETRY).catch((error: unknown) => {
      if (!isApiError(error, ApiCode.StreamNameInUse)) throw error;
    });
  };
  const kv = new Kvm(manager.jetstream());
  const ensureBucket = (bucket: string, partitions: number, extra = {}): Promise<void> =>
    ensure(bucketStream(bucket), () =>
      kv.create(bucket, { replicas: shape.replicas, metadata: stamp(partitions), ...extra }),
    );

  const directory = bucketStream(BUCKETS.directory);
  await ensureBucket(
    BUCKETS.directory,
    shape.partitions ?? DEFAULT_PARTITIONS,
    followed(directory),
  );
  const { partitions, replicas } = await readShape(connection);
  if (shape.partitions !== undefined && shape.partitions !== partitions) {
    throw new WaggleError(
      'failed_precondition',
      `partitions is ${shape.partitions}, but this store was made with ${partitions}, and the ` +
        'count cannot change. Remove the setting, or start a new store.',
    );
  }

  const ensureStream = (stream: Stream, extra: Partial<StreamConfig> = {}): Promise<void> =>
    ensure(stream, () =>
      manager.streams.add({
        name: stream.stream,
        subjects: [stream.subject],
        num_replicas: replicas,
        discard: DiscardPolicy.New,
        allow_direct: true,
        duplicate_window: nanos(60_000),
        metadata: stamp(partitions),
        ...extra,
      }),
    );
  for (const bucket of Object.values(BUCKETS)) {
    if (bucket !== BUCKETS.directory) await ensureBucket(bucket, partitions);
  }
  await ensureStream(MEDIA, { allow_rollup_hdrs: true });
  await ensureStream(CHECKPOINTS);
  // Creating this is the whole migration from format 1. Its stamp keeps earlier releases out.
  await ensureStream(TURNS, { allow_msg_ttl: true });
  await ensureStream(OUTCOMES, { discard: DiscardPolicy.Old, max_msgs_per_subject: 1 });
  await ensureStream(UNREADABLE, {
    discard: DiscardPolicy.Old,
    max_msgs: MAX_UNREADABLE_RECORDS,
    max_msgs_per_subject: 1,
  });
  for (let partition = 0; partition < partitions; partition++) {
    await Promise.all([
      ensureStream(inboundLog(partition), followed(inboundLog(partition))),
      ensureStream(outboundLog(partition), followed(outboundLog(partition))),
      ensureStream(receiptsLog(partition)),
      ensureStream(ledgerStream(partition)),
      ensureStream(jobsLog(partition), followed(jobsLog(partition))),
    ]);
  }
  return { partitions, replicas };
}

/** The names of all streams. Throws if one is in a later format, or if a restore is unfinished. */
export async function listUsableStreams(connection: Connection, waitMs = 0): Promise<Set<string>> {
  for (const deadline = Date.now() + waitMs; ; await sleep(1000)) {
    const streams = await listStreams(connection, {
      withinMs: Math.max(LONG_RETRY.withinMs, waitMs),
    });
    for (const config of streams.values()) if (config) checkFormat(config);
    if (!streams.has(RESTORE_MARKER.stream)) return new Set(streams.keys());
    if (Date.now() < deadline) continue;
    throw new WaggleError(
      'failed_precondition',
      'This store is only partly restored. Wait for `waggle restore` to finish, or run it again if it broke off.',
    );
  }
}

/**
 * The partition count and the number of copies, which the directory's stream fixes for the whole store,
 * and the format in which the store was made.
 */
export async function readShape(
  connection: Connection,
): Promise<{ partitions: number; replicas: number; firstFormat: number }> {
  const { config } = await leaderInfo(
    connection,
    bucketStream(BUCKETS.directory).stream,
    LONG_RETRY,
  );
  checkFormat(config);
  return {
    partitions: Number(config.metadata?.[PARTITIONS_KEY]),
    replicas: config.num_replicas,
    firstFormat: Number(config.metadata?.[FORMAT_KEY]),
  };
}

export function stamp(partitions: number): Record<string, string> {
  return { [FORMAT_KEY]: String(STORAGE_FORMAT), [PARTITIONS_KEY]: String(partitions) };
}

export function followed(stream: Stream): Pick<StreamConfig, 'republish'> {
  return { republish: { src: stream.subject, dest: liveSubject(stream) } };
}

export function checkBroker({ info }: NatsConnection): void {
  const [major = 0, minor = 0] = (info?.version ?? '').split('.').map(Number);
  const problem =
    (major * 1000 + minor < 2012 && `is nats-server ${info?.version}. Run 2.12 or later`) ||
    // A node of a cluster may have shut its own down, as on a full disk, while the others serve.
    (!info?.jetstream && !info?.cluster && 'has JetStream turned off. Enable it') ||
    ((info?.max_payload ?? 0) <= MAX_PAYLOAD_BYTES && 'has a max_payload under 1 MiB. Raise it');
  if (problem) throw new WaggleError('failed_precondition', `The broker ${problem}.`);
}

function checkFormat({ name, metadata }: StreamConfig): void {
  const format = metadata?.[FORMAT_KEY];
  if (format === undefined || Number(format) <= STORAGE_FORMAT) return;
  throw new WaggleError(
    'failed_precondition',
    `Stream ${name} is in storage format ${format}, and this release reads up to format ` +
      `${STORAGE_FORMAT}. Upgrade Waggle.`,
  );
}
