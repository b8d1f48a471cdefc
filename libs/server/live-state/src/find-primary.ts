import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import { Redis } from 'ioredis';
import { PROBE_SCRIPT, type ProbeFailure, probe } from './redis-probe.ts';
import { problemOf } from './redis-problem.ts';

export interface RedisOptions {
  url: string;
  password?: string | undefined;
  /** PEM text, for a `rediss://` address. */
  ca?: string | undefined;
}

export interface ClientOptions extends RedisOptions {
  /** Lua scripts, which become commands of the client. */
  scripts: Record<string, { lua: string }>;
}

/** An open connection to a server that took our writes. It does not reconnect. */
export interface Primary {
  readonly redis: Redis;
  readonly server: URL;
}

/** A send waits on Redis, so a frozen one must be given up on quickly. */
const COMMAND_MS = 500;
/** Replicas may form a chain, or during a failover a circle. */
const MAX_HOPS = 4;

/** Connects to `start`, and from a replica on to the primary that it names. It never rejects. */
export async function findPrimary(
  start: URL,
  options: ClientOptions,
): Promise<Primary | ProbeFailure> {
  let found = await connect(start, options);
  for (let hops = 0; 'kind' in found && found.primary; hops++) {
    const replica = `Redis at ${start.host} is a replica`;
    if (hops === MAX_HOPS) {
      const text = `${replica}, and so are the next ${MAX_HOPS} servers that it leads to. Promote one with REPLICAOF NO ONE, or set redis.url to the primary.`;
      return { kind: 'replica', text };
    }
    found = await connect(found.primary, options);
    if ('kind' in found && !found.primary) {
      const text = `${replica}, and its primary failed. ${found.text}`;
      return { kind: found.kind === 'refusal' ? 'refusal' : 'replica', text };
    }
  }
  return found;
}

export function disconnect(redis: Redis): void {
  // On a closed connection, ioredis would start a timer that delays the exit.
  if (redis.status !== 'end') redis.disconnect();
}

async function connect(server: URL, options: ClientOptions): Promise<Primary | ProbeFailure> {
  const secure = server.protocol === 'rediss:' || options.ca;
  const redis = new Redis(server.href, {
    password: options.password,
    ...(secure ? { tls: tlsOptions(options) } : {}),
    lazyConnect: true,
    enableOfflineQueue: false,
    // The check would wait without limit for a server that is loading its data.
    enableReadyCheck: false,
    retryStrategy: null,
    connectTimeout: 2000,
    commandTimeout: COMMAND_MS,
    disconnectTimeout: COMMAND_MS,
    socketTimeout: 3000,
    scripts: { ...options.scripts, probe: { lua: PROBE_SCRIPT } },
  });
  // A failed connect() says only that the connection closed. The cause comes as an event.
  let cause: unknown;
  redis.on('error', (error) => {
    cause ??= error;
  });
  const failure = await redis.connect().then(
    // Twice, because a script is sent with EVAL and then with EVALSHA, and either may be denied.
    async () => (await probe(redis, server)) ?? probe(redis, server),
    (error: unknown) => problemOf(server, cause ?? error),
  );
  if (!failure) return { redis, server };
  disconnect(redis);
  return failure;
}

/**
 * A replica usually names its primary by IP address, while the servers share a certificate for the
 * configured name. So a certificate may be for either the address dialled or the configured one.
 */
function tlsOptions({ url, ca }: RedisOptions): ConnectionOptions {
  const configured = new URL(url).hostname.replace(/^\[|\]$/g, '');
  return {
    ca,
    checkServerIdentity: (host, certificate) =>
      checkServerIdentity(configured, certificate) && checkServerIdentity(host, certificate),
  };
}
