/** What each NATS user may do: what its service does, and no more. */

import { channelSubject } from '@waggle/api';
import { inboxPrefix } from '@waggle/nats';
import {
  CoordinatorServiceDefinition,
  CourierServiceDefinition,
  DeliveryServiceDefinition,
  DispatchServiceDefinition,
  IngestServiceDefinition,
  TurnStoreServiceDefinition,
} from '@waggle/protocol';
import {
  adapterStream,
  allStreams,
  answersSubject,
  BUCKETS,
  bucketStream,
  CHECKPOINTS,
  EVENTS_SUBJECT,
  expiryKey,
  inboundLog,
  jobsLog,
  ledgerStream,
  liveSubject,
  MEDIA,
  noticesSubject,
  OUTCOMES,
  outboundLog,
  RESTORING_SUBJECT,
  rebalanceSubject,
  receiptsLog,
  STEP_EVENTS_SUBJECT,
  type Stream,
  TURNS,
  UNREADABLE,
  UPDATES_SUBJECT,
  verdictsSubject,
} from '../layout.ts';

export interface Permissions {
  readonly publish: string[];
  readonly subscribe: string[];
  /** Subjects that are denied although `publish` matches them. */
  readonly except?: string[];
}

/** The permissions by user name. A stream's name is one token, so its API subjects are listed for each partition. */
export function permissionsFor(partitions: number): Record<string, Permissions> {
  const each = (streamOf: (partition: number) => Stream): Stream[] =>
    Array.from({ length: partitions }, (_, partition) => streamOf(partition));
  const api = (verb: string, streams: Stream[]): string[] =>
    streams.map(({ stream }) => `$JS.API.${verb}.${stream}`);
  const read = (...streams: Stream[]): string[] => [
    ...api('DIRECT.GET', streams),
    ...api('STREAM.MSG.GET', streams),
  ];
  const purge = (...streams: Stream[]): string[] => api('STREAM.PURGE', streams);
  const subjects = (streams: Stream[]): string[] => streams.map(({ subject }) => subject);
  const replyTo = (service: string): string => `${inboxPrefix(service)}.>`;
  const calls = ({ name }: { name: string }, method = '*'): string => `rpc.${name}.*.${method}`;

  const [inbound, outbound] = [each(inboundLog), each(outboundLog)];
  const [receipts, ledger] = [each(receiptsLog), each(ledgerStream)];
  const jobs = each(jobsLog);
  const directory = bucketStream(BUCKETS.directory);
  const conversations = bucketStream(BUCKETS.conversations);
  const runtimes = bucketStream(BUCKETS.runtimes);
  const requests = bucketStream(BUCKETS.requests);
  const schemas = bucketStream(BUCKETS.schemas);
  const signIns = bucketStream(BUCKETS.signIns);
  const cluster = bucketStream(BUCKETS.cluster);
  const [sources, threads] = [bucketStream(BUCKETS.sources), bucketStream(BUCKETS.threads)];
  // A wildcard is a whole token, so adapters' streams can be named only as all streams but the rest.
  const anyStream = { stream: '*', subject: '' };
  const allBut = (...own: Stream[]): Stream[] =>
    allStreams(partitions).filter(({ stream }) => !own.some((one) => one.stream === stream));
  const clusterKey = (key: string): string => cluster.subject.replace('>', key);

  // Creating a stream that exists changes nothing, and these others show only names and sizes.
  const provision = [
    '$JS.API.STREAM.LIST',
    '$JS.API.STREAM.INFO.*',
    ...api('STREAM.CREATE', allStreams(partitions)),
  ];
  const own = (service: string, deadLetters: Stream[]): string[] => [
    ...provision,
    ...read(cluster, CHECKPOINTS),
    ...purge(CHECKPOINTS),
    clusterKey(`leases.${service}`),
    clusterKey(`checkpoint.${service}.*`),
    `checkpoint.${service}.>`,
    rebalanceSubject(service),
    ...deadLetters.map(({ stream }) => `unreadable.${stream}.*`),
  ];

  return {
    gateway: {
      publish: [
        ...provision,
        '$JS.API.INFO',
        ...subjects([...inbound, ...jobs, directory, requests, runtimes, schemas, signIns, MEDIA]),
        ...read(
          directory,
          requests,
          runtimes,
          schemas,
          signIns,
          MEDIA,
          UNREADABLE,
          ...inbound,
          ...outbound,
        ),
        ...api('STREAM.MSG.GET', [cluster]),
        ...purge(UNREADABLE, MEDIA, directory, runtimes, schemas),
        ...api('STREAM.UPDATE', [MEDIA, requests, signIns]),
        ...api('STREAM.CREATE', [anyStream]),
        ...api('STREAM.DELETE', [anyStream]),
        EVENTS_SUBJECT,
        calls(DispatchServiceDefinition),
        calls(DeliveryServiceDefinition),
        calls(TurnStoreServiceDefinition),
        calls(IngestServiceDefinition),
        calls(CourierServiceDefinition),
        calls(CoordinatorServiceDefinition),
      ],
      except: api('STREAM.DELETE', allBut()),
      subscribe: [
        replyTo('gateway'),
        ...[directory, ...outbound].map(liveSubject),
        EVENTS_SUBJECT,
        verdictsSubject('*'),
        noticesSubject('*'),
        STEP_EVENTS_SUBJECT,
        answersSubject('*'),
        UPDATES_SUBJECT,
      ],
    },
    ingest: {
      publish: [
        ...provision,
        '$JS.API.INFO',
        clusterKey('leases.ingest'),
        rebalanceSubject('ingest'),
        ...subjects([...inbound, sources, threads, MEDIA, UNREADABLE]),
        ...read(anyStream),
        ...purge(anyStream),
        ...api('STREAM.UPDATE', [threads]),
        calls(DispatchServiceDefinition, 'describe'),
        replyTo('gateway'),
      ],
      except: [
        ...read(...allBut(directory, cluster, sources, threads, MEDIA)),
        ...purge(...allBut(MEDIA)),
      ],
      subscribe: [
        replyTo('ingest'),
        rebalanceSubject('ingest'),
        calls(IngestServiceDefinition),
        ...[directory, adapterStream('*')].map(liveSubject),
        verdictsSubject('*'),
      ],
    },
    dispatch: {
      publish: [
        ...own('dispatch', inbound),
        // Its own notices and expiries go through the inbound logs too.
        ...subjects([...inbound, ...outbound, ...jobs, conversations]),
        ...read(conversations, directory, runtimes, ...inbound, ...outbound),
        ...purge(conversations, runtimes, ...inbound),
        clusterKey(expiryKey('*')),
        calls(DeliveryServiceDefinition, 'inUse'),
        calls(CoordinatorServiceDefinition, 'unfinished'),
        verdictsSubject('*'),
        replyTo('gateway'),
        replyTo('delivery'),
        replyTo('ingest'),
      ],
      subscribe: [
        replyTo('dispatch'),
        rebalanceSubject('dispatch'),
        calls(DispatchServiceDefinition),
        ...[directory, ...inbound].map(liveSubject),
      ],
    },
    delivery: {
      publish: [
        ...own('delivery', [...outbound, ...receipts]),
        ...subjects([...receipts, ...ledger, ...jobs, TURNS]),
        ...read(directory, MEDIA, TURNS, ...outbound, ...receipts, ...ledger),
        channelSubject('*'),
        ...purge(TURNS, ...outbound, ...receipts, ...ledger),
        STEP_EVENTS_SUBJECT,
        ...api('STREAM.UPDATE', ledger),
        noticesSubject('*'),
        calls(DispatchServiceDefinition, 'sync'),
        replyTo('dispatch'),
        replyTo('gateway'),
      ],
      subscribe: [
        replyTo('delivery'),
        rebalanceSubject('delivery'),
        calls(DeliveryServiceDefinition),
        calls(CourierServiceDefinition),
        calls(TurnStoreServiceDefinition),
        ...[directory, ...outbound].map(liveSubject),
      ],
    },
    coordinator: {
      publish: [
        ...own('coordinator', jobs),
        ...subjects([...inbound, ...jobs, OUTCOMES]),
        ...read(OUTCOMES, ...jobs),
        ...purge(...jobs),
        ...api('STREAM.UPDATE', [OUTCOMES]),
        answersSubject('*'),
        UPDATES_SUBJECT,
        replyTo('gateway'),
        replyTo('dispatch'),
      ],
      subscribe: [
        replyTo('coordinator'),
        rebalanceSubject('coordinator'),
        calls(CoordinatorServiceDefinition),
        ...jobs.map(liveSubject),
        verdictsSubject('*'),
      ],
    },
    backup: {
      publish: [
        ...provision,
        ...['SNAPSHOT', 'RESTORE', 'CREATE', 'DELETE'].map((verb) => `$JS.API.STREAM.${verb}.*`),
        '$JS.SNAPSHOT.>',
        ...read(anyStream),
        // The streams that a restore may have to fill record by record.
        ...subjects([
          ...Object.values(BUCKETS).map(bucketStream),
          ...ledger,
          MEDIA,
          OUTCOMES,
          TURNS,
          UNREADABLE,
        ]),
        // A restore calls these to find out whether anything is running.
        EVENTS_SUBJECT,
        rebalanceSubject('*'),
        RESTORING_SUBJECT,
      ],
      subscribe: [replyTo('backup'), RESTORING_SUBJECT],
    },
  };
}
