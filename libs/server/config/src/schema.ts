import { createPrivateKey, X509Certificate } from 'node:crypto';
import { formatSize, parseDuration, parseSize } from '@waggle/model';
import { z } from 'zod';
import { type ChannelSchema, channelsSetting } from './channels.ts';
import {
  certificate,
  DAY,
  duration,
  HOUR,
  handle,
  integer,
  listOf,
  matching,
  oneOf,
  privateKey,
  SECOND,
  section,
  setting,
  text,
  within,
} from './settings.ts';

const SMALLEST_STORE = 1024 * 1024;

const port = integer(0, 65_535);
const rate = integer(0, 1e9);
const fraction = setting('a number from 0.01 to 1', (value) => within(Number(value), 0.01, 1));

const ownPattern = z.union([
  text.transform((pattern) => ({ name: 'custom', pattern, weight: 0.8 })),
  z.strictObject({
    name: setting('a name', (value) => (/^[\w .-]{1,40}$/.test(value) ? value : undefined)).default(
      'custom',
    ),
    pattern: text,
    weight: fraction.default(0.8),
  }),
]);
const patterns = z.unknown().transform((input, context) => {
  const { data } = z.array(ownPattern).max(100).safeParse([input].flat());
  if (data) return data;
  const message =
    'a list of up to 100 patterns, each a text or {name, pattern, weight} with a weight from 0.01 to 1';
  context.addIssue({ code: 'custom', message });
  return z.NEVER;
});

const host = text.default('127.0.0.1');
const token = setting('at least 24 letters, digits, - or _', (value) =>
  /^[\w-]{24,200}$/.test(value) ? value : undefined,
).optional();

function isPair({ cert, key }: { cert?: string | undefined; key?: string | undefined }): boolean {
  if (!cert || !key) return !cert && !key;
  return new X509Certificate(cert).checkPrivateKey(createPrivateKey(key));
}
const UNPAIRED = { path: ['key'], message: 'the private key of its cert, and the two go together' };

/** Every key, with times in milliseconds. docs/configuration.md describes each. */
export const schema = z.strictObject({
  /** Unset means the store's own count, or 8 for a new store. */
  partitions: integer(1, 256).optional(),
  /** The time between fsyncs, where The time between fsyncs, where 0 syncs before every acknowledgement. */
  fsync: setting('always, or a duration from 100ms to 10s', (value) =>
    value === 'always' ? 0 : within(parseDuration(value), 100, 10 * SECOND),
  ).default(0),
  retention: duration(SECOND, 3650 * DAY).default(30 * DAY),
  maxStore: setting(`a size such as 10GiB, at least ${formatSize(SMALLEST_STORE)}`, (value) =>
    within(parseSize(value), SMALLEST_STORE, Number.MAX_SAFE_INTEGER),
  ).optional(),
  operatorKey: token,
  http: z
    .strictObject({
      host,
      port: port.default(7420),
      names: listOf(
        matching('a host name in small letters, with no port', /^[a-z0-9._-]+$/),
        20,
      ).default([]),
    })
    .prefault({}),
  grpc: z
    .strictObject({
      host,
      port: port.default(7421),
      maxConnectionAge: duration(SECOND, 20 * DAY).optional(),
    })
    .prefault({}),
  /** For both of the gateway's listeners. */
  tls: z.strictObject({ cert: certificate, key: privateKey }).refine(isPair, UNPAIRED).prefault({}),
  monitor: z.strictObject({ host, port: integer(1, 65_535).optional(), token }).prefault({}),
  redis: z
    .strictObject({
      url: setting('a redis:// or rediss:// address', (value) =>
        /^rediss?:\/\/./.test(value) && URL.canParse(value) ? value : undefined,
      ).optional(),
      password: text.optional(),
      ca: certificate,
    })
    .prefault({}),
  /** Messages a minute, where 0 is no limit. */
  rates: z
    .strictObject({
      agent: rate.default(6000),
      sender: rate.default(30),
      global: rate.default(0),
      registration: rate.default(10),
    })
    .prefault({}),
  requests: z
    .strictObject({ expireAfter: duration(SECOND, 90 * DAY).default(7 * DAY) })
    .prefault({}),
  holds: z
    .strictObject({ expireAfter: duration(SECOND, 3650 * DAY).default(14 * DAY) })
    .prefault({}),
  /** How many times in a row agents may answer each other, where 0 turns the guard off. */
  loopGuard: z.strictObject({ limit: integer(0, 1e9).default(100) }).prefault({}),
  scan: z
    .strictObject({ threshold: fraction.default(0.5), patterns: patterns.default([]) })
    .prefault({}),
  /** `loadConfig` replaces this with a setting that knows the types of channel. */
  channels: channelsSetting([]),
  /** Teammates who are not on the bus, by name, and the leader through whom each is reached. */
  relays: z
    .record(z.string(), section({ via: handle, team: text.optional() }), {
      error: 'teammates by name',
    })
    .transform(
      (all) => new Map(Object.entries(all).map(([name, relay]) => [name.toLowerCase(), relay])),
    )
    .default(new Map()),
  tasks: z.strictObject({ lease: duration(SECOND, HOUR).default(20 * SECOND) }).prefault({}),
  nats: z
    .strictObject({
      url: setting('one or more nats:// addresses, separated by commas', (value) => {
        const urls = value.split(',').map((url) => url.trim());
        return urls.every((url) => /^(nats|tls):\/\/./.test(url) && URL.canParse(url))
          ? urls
          : undefined;
      }).optional(),
      user: text.optional(),
      password: text.optional(),
      replicas: integer(1, 5).default(1),
      /** With this and `doorkeeperPassword`, the gateway decides adapters' logins. */
      issuerSeed: matching(
        'the seed that `waggle nats-issuer` prints',
        /^SA[A-Z2-7]{56}$/,
      ).optional(),
      doorkeeperPassword: text.optional(),
      port: port.default(7422),
      wait: duration(0, HOUR).default(0),
      ca: certificate,
      cert: certificate,
      key: privateKey,
    })
    .refine(isPair, UNPAIRED)
    .prefault({}),
  delivery: z
    .strictObject({
      lease: duration(SECOND, HOUR).default(15 * SECOND),
      maxAttempts: integer(1, 1000).default(5),
      backoff: duration(1, DAY).default(SECOND),
      maxBackoff: duration(1, DAY).default(60 * SECOND),
      /** Unset means `retention`. */
      expireAfter: duration(SECOND, 3650 * DAY).optional(),
    })
    .prefault({}),
  log: z
    .strictObject({ level: oneOf('debug', 'info', 'warn', 'error', 'silent').optional() })
    .prefault({}),
});

export type Config = z.output<typeof schema> & {
  /** The types of channel that `loadConfig` was given. This is not a setting. */
  readonly channelDefinitions: readonly ChannelSchema[];
};

/** The settings whose values are never shown, and may be given as `env:NAME` or `file:PATH`. */
export const SECRET_KEYS: ReadonlySet<string> = new Set([
  'operatorKey',
  'nats.url',
  'nats.password',
  'nats.issuerSeed',
  'nats.doorkeeperPassword',
  'redis.url',
  'redis.password',
  'monitor.token',
]);

/** The dotted name of every setting. */
export function settingKeys(node: z.ZodType = schema, path: string[] = []): string[] {
  const inner = node instanceof z.ZodPrefault ? node.unwrap() : node;
  if (!(inner instanceof z.ZodObject)) return [path.join('.')];
  return Object.entries(inner.shape).flatMap(([key, child]) => settingKeys(child, [...path, key]));
}
