/** The name of every stream, bucket and subject. docs/storage.md says what each holds. */
import { adapterSubject } from '@waggle/api';

/** Stamped on every stream. A release opens its own format and older ones, never a newer one. */
export const STORAGE_FORMAT = 2;

export const FORMAT_KEY = 'waggle.format';

export const DEFAULT_PARTITIONS = 8;

/** Leaves room for headers under NATS's default payload limit of 1 MiB. */
export const MAX_PAYLOAD_BYTES = 1000 * 1024;

export interface Stream {
  readonly stream: string;
  /** The subject, or the pattern of subjects, that it stores. */
  readonly subject: string;
}

type PartitionedKind = 'inbound' | 'outbound' | 'receipts' | 'ledger' | 'jobs';

function partitioned(kind: PartitionedKind, suffix = ''): (partition: number) => Stream {
  return (partition) => ({
    stream: `WAGGLE_${kind.toUpperCase()}_${partition}`,
    subject: `${kind}.${partition}${suffix}`,
  });
}

export const inboundLog = partitioned('inbound');
export const outboundLog = partitioned('outbound');
export const receiptsLog = partitioned('receipts');
export const jobsLog = partitioned('jobs');
export const ledgerStream = partitioned('ledger', '.>');

export const CHECKPOINTS: Stream = { stream: 'WAGGLE_CHECKPOINTS', subject: 'checkpoint.>' };
export const OUTCOMES: Stream = { stream: 'WAGGLE_OUTCOMES', subject: 'outcomes.>' };
/** Sessions, and the steps of turns that wait. Format 2 added it. */
export const TURNS: Stream = { stream: 'WAGGLE_TURNS', subject: 'turns.>' };
export const UNREADABLE: Stream = { stream: 'WAGGLE_UNREADABLE', subject: 'unreadable.>' };

/** Exists only while a restore is unfinished, and keeps the services from starting meanwhile. */
export const RESTORE_MARKER: Stream = { stream: 'WAGGLE_RESTORE', subject: 'restore.marker' };

export const MEDIA_BUCKET = 'waggle_media';
export const MEDIA: Stream = { stream: `OBJ_${MEDIA_BUCKET}`, subject: `$O.${MEDIA_BUCKET}.>` };

export const ADAPTER_STREAM_PREFIX = 'WAGGLE_ADAPTER_';

export function adapterStream(name: string): Stream {
  return { stream: ADAPTER_STREAM_PREFIX + name, subject: adapterSubject(name, '>') };
}

export const BUCKETS = {
  directory: 'waggle_directory',
  conversations: 'waggle_conversations',
  cluster: 'waggle_cluster',
  runtimes: 'waggle_runtimes',
  requests: 'waggle_requests',
  sources: 'waggle_sources',
  schemas: 'waggle_schemas',
  signIns: 'waggle_sign_ins',
  threads: 'waggle_threads',
} as const;

export function bucketStream(bucket: string): Stream {
  return { stream: `KV_${bucket}`, subject: `$KV.${bucket}.>` };
}

/** In the cluster bucket: how far a partition has swept the conversations bucket. */
export const expiryKey = (partition: number | '*'): string => `expiry.${partition}`;

/** How long the ledger keeps a message's trace. It outlives the text, so that it can still say `expired`. */
export const traceRetentionMs = (retentionMs: number): number => Math.max(2 * retentionMs, 10_000);

/** Every stream, in the order in which a backup copies them: each comes before any that it is derived from. */
export function allStreams(
  partitions: number,
  adapters: string[] = [],
  format = STORAGE_FORMAT,
): Stream[] {
  const logs = Array.from({ length: partitions }, (_, partition) =>
    [ledgerStream, receiptsLog, outboundLog, inboundLog].map((streamOf) => streamOf(partition)),
  );
  const { cluster, conversations, directory, threads, requests, runtimes, sources } = BUCKETS;
  return [
    bucketStream(cluster),
    CHECKPOINTS,
    bucketStream(conversations),
    bucketStream(sources),
    bucketStream(threads),
    ...(format > 1 ? [TURNS] : []),
    ...logs.flat(),
    ...adapters.map(adapterStream),
    OUTCOMES,
    ...Array.from({ length: partitions }, (_, partition) => jobsLog(partition)),
    UNREADABLE,
    MEDIA,
    bucketStream(runtimes),
    bucketStream(BUCKETS.schemas),
    bucketStream(BUCKETS.signIns),
    bucketStream(requests),
    bucketStream(directory),
  ];
}

/** The subject on which the broker republishes each record of a followed stream, once it is stored. */
export function liveSubject({ subject }: Stream): string {
  return `live.${subject.replace('$KV.', '')}`;
}

export const verdictsSubject = (writer: string): string => `verdicts.${writer}`;
export const noticesSubject = (partition: number | '*'): string => `notices.${partition}`;
/** For notices to a gateway in the same process. The broker never sees this subject. */
export const localNoticesSubject = (partition: number): string => `local.notices.${partition}`;
export const rebalanceSubject = (service: string): string => `rebalance.${service}`;
export const rpcSubject = (service: string, partition: number, method: string): string =>
  `rpc.${service}.${partition}.${method}`;
export const EVENTS_SUBJECT = 'events';
export const STEP_EVENTS_SUBJECT = 'step-events';
/** For a step's event to a gateway in the same process. The broker never sees this subject. */
export const LOCAL_STEP_EVENTS_SUBJECT = 'local.step-events';
/** A running restore listens here, so that a second one can tell. */
export const RESTORING_SUBJECT = 'restoring';
export const UPDATES_SUBJECT = 'updates';
export const answersSubject = (writer: string): string => `answers.${writer}`;
