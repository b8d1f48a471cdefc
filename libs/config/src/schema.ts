import { formatDuration, formatSize, parseDuration, parseSize } from '@waggle/model';
import { z } from 'zod';

type Setting<T> = z.ZodType<T, unknown>;

/** YAML gives numbers and the environment gives text, so every value is read as text. */
function setting<T>(expected: string, parse: (text: string) => T | undefined): Setting<T> {
  return z.unknown().transform((input, context) => {
    const value = typeof input === 'object' ? undefined : parse(String(input).trim());
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: expected });
    return z.NEVER;
  });
}

function within(value: number | undefined, least: number, most: number): number | undefined {
  return value !== undefined && value >= least && value <= most ? value : undefined;
}

function integer(least: number, most: number): Setting<number> {
  return setting(`a whole number from ${least} to ${most}`, (text) =>
    within(/^\d+$/.test(text) ? Number(text) : undefined, least, most),
  );
}

function duration(least: number, most: number): Setting<number> {
  const range = `from ${formatDuration(least)} to ${formatDuration(most)}`;
  return setting(`a duration with its unit, ${range}`, (text) =>
    within(parseDuration(text), least, most),
  );
}

function oneOf<const T extends string>(...values: T[]): Setting<T> {
  return setting(`one of ${values.join(', ')}`, (text) => values.find((value) => value === text));
}

const SECOND = 1000;
const HOUR = 3600 * SECOND;
const DAY = 24 * HOUR;
const SMALLEST_STORE = 1024 * 1024;

const text = setting('some text', (value) => value || undefined);
const port = integer(0, 65_535);

function listener(
  defaultPort: number,
): z.ZodPrefault<
  z.ZodObject<{ host: z.ZodDefault<Setting<string>>; port: z.ZodDefault<Setting<number>> }>
> {
  return z
    .strictObject({ host: text.default('127.0.0.1'), port: port.default(defaultPort) })
    .prefault({});
}

/** Every key, with times in milliseconds. docs/configuration.md describes each. */
export const schema = z.strictObject({
  /** Unset means the store's own count, or 8 for a new store. */
  partitions: integer(1, 256).optional(),
  /** The time between fsyncs, where 0 is before every acknowledgement. */
  fsync: setting('always, or a duration from 100ms to 10s', (value) =>
    value === 'always' ? 0 : within(parseDuration(value), 100, 10 * SECOND),
  ).default(0),
  retention: duration(SECOND, 3650 * DAY).default(30 * DAY),
  maxStore: setting(`a size such as 10GiB, at least ${formatSize(SMALLEST_STORE)}`, (value) =>
    within(parseSize(value), SMALLEST_STORE, Number.MAX_SAFE_INTEGER),
  ).optional(),
  operatorKey: setting('at least 24 letters, digits, - or _', (value) =>
    /^[\w-]{24,200}$/.test(value) ? value : undefined,
  ).optional(),
  http: listener(7420),
  grpc: listener(7421),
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
      port: port.default(7422),
    })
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

export type Config = z.output<typeof schema>;

/** Their values are never shown, and may be given as `env:NAME` or `file:PATH`. */
export const SECRET_KEYS: ReadonlySet<string> = new Set([
  'operatorKey',
  'nats.url',
  'nats.password',
]);

/** The dotted name of every setting. */
export function settingKeys(node: z.ZodType = schema, path: string[] = []): string[] {
  const inner = node instanceof z.ZodPrefault ? node.unwrap() : node;
  if (!(inner instanceof z.ZodObject)) return [path.join('.')];
  return Object.entries(inner.shape).flatMap(([key, child]) => settingKeys(child, [...path, key]));
}
