/** What each NATS user may do: what its service does, and no more. */
import { DeliveryServiceDefinition, DispatchServiceDefinition } from '@waggle/protocol';
import {
  allStreams,
  BUCKETS,
  bucketStream,
  CHECKPOINTS,
  EVENTS_SUBJECT,
  inboundLog,
  inboxPrefix,
  ledgerStream,
  liveSubject,
  MEDIA,
  noticesSubject,
  outboundLog,
  rebalanceSubject,
  receiptsLog,
  type Stream,
  UNREADABLE,
  verdictsSubject,
} from './layout.ts';
import { HOLD_KEY } from './trim-hold.ts';

export interface Permissions {
  readonly publish: string[];
  readonly subscribe: string[];
}

/** By user name. A stream's name is one token, so its API subjects are listed for each partition. */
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
  const directory = bucketStream(BUCKETS.directory);
  const conversations = bucketStream(BUCKETS.conversations);
  const runtimes = bucketStream(BUCKETS.runtimes);
  const requests = bucketStream(BUCKETS.requests);
  const cluster = bucketStream(BUCKETS.cluster);
  const clusterKey = (key: string): string => cluster.subject.replace('>', key);

  // Creating a stream that exists changes nothing, and these others show only names and sizes.
  const provision = [
    '$JS.API.STREAM.LIST',
    '$JS.API.STREAM.INFO.*',
    ...api('STREAM.CREATE', allStreams(partitions)),
  ];
  const own = (service: string, setsAside: Stream[]): string[] => [
    ...provision,
    ...read(cluster, CHECKPOINTS),
    ...purge(CHECKPOINTS),
    clusterKey(`leases.${service}`),
    clusterKey(`checkpoint.${service}.*`),
    `checkpoint.${service}.>`,
    rebalanceSubject(service),
    ...setsAside.map(({ stream }) => `unreadable.${stream}.*`),
  ];

  return {
    gateway: {
      publish: [
        ...provision,
        '$JS.API.INFO',
        ...subjects([...inbound, directory, requests, runtimes, MEDIA]),
        ...read(directory, requests, runtimes, MEDIA, UNREADABLE, ...inbound, ...outbound),
        ...purge(UNREADABLE, MEDIA),
        ...api('STREAM.UPDATE', [MEDIA, requests]),
        EVENTS_SUBJECT,
        calls(DispatchServiceDefinition),
        calls(DeliveryServiceDefinition),
      ],
      subscribe: [
        replyTo('gateway'),
        ...[directory, ...outbound].map(liveSubject),
        EVENTS_SUBJECT,
        verdictsSubject('*'),
        noticesSubject('*'),
      ],
    },
    dispatch: {
      publish: [
        ...own('dispatch', inbound),
        // Its own notices and expiries go through the inbound logs too.
        ...subjects([...inbound, ...outbound, conversations]),
        ...read(conversations, directory, ...inbound, ...outbound),
        ...purge(...inbound),
        verdictsSubject('*'),
        replyTo('gateway'),
        replyTo('delivery'),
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
        ...subjects([...receipts, ...ledger]),
        ...read(directory, ...outbound, ...receipts, ...ledger),
        ...purge(...outbound, ...receipts),
        ...api('STREAM.UPDATE', ledger),
        noticesSubject('*'),
        calls(DispatchServiceDefinition, 'sync'),
        replyTo('gateway'),
      ],
      subscribe: [
        replyTo('delivery'),
        rebalanceSubject('delivery'),
        calls(DeliveryServiceDefinition),
        ...[directory, ...outbound].map(liveSubject),
      ],
    },
    backup: {
      publish: [
        ...provision,
        ...['SNAPSHOT', 'RESTORE', 'DELETE'].map((verb) => `$JS.API.STREAM.${verb}.*`),
        '$JS.SNAPSHOT.>',
        ...read(cluster),
        clusterKey(HOLD_KEY),
      ],
      subscribe: [replyTo('backup')],
    },
  };
}

/** The `accounts` block of a nats-server configuration. */
export function accountsConfig(partitions: number): string {
  const list = (subjects: string[]): string => subjects.map((s) => `          "${s}"\n`).join('');
  const users = Object.entries(permissionsFor(partitions)).map(
    ([user, { publish, subscribe }]) => `    {
      user: ${user}
      password: $${user.toUpperCase()}_PASSWORD
      permissions: {
        publish: [\n${list(publish)}        ]
        subscribe: [\n${list(subscribe)}        ]
      }
    }\n`,
  );
  return `# Generated by \`waggle nats-accounts\`, for ${partitions} partitions. Do not edit.

accounts: { waggle: {
  # Over all replicas. Sends are refused at half of it.
  jetstream: { max_file: $CLUSTER_STORE }
  users: [\n${users.join('')}  ]
} }
`;
}
