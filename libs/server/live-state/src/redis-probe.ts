import type { Redis } from 'ioredis';
import { clusterProblem, problemOf, type RedisProblem, replicaProblem } from './redis-problem.ts';

export interface ProbeFailure extends RedisProblem {
  /** The server that a replica copies from. */
  readonly primary?: URL;
}

/**
 * Runs each command that RedisState uses, on each family of its keys, because a server that answers
 * PING may refuse any of them. SET is first: Redis checks its memory only at a script's first write.
 * The keys hash to different slots, so a server in cluster mode refuses the script.
 */
export const PROBE_SCRIPT = `
redis.call('SET', KEYS[1], 1, 'PX', 1000)
redis.call('APPEND', KEYS[1], 1)
redis.call('GET', KEYS[1])
redis.call('DEL', KEYS[1])
redis.call('HINCRBY', KEYS[2], 'probe', 1)
redis.call('PEXPIRE', KEYS[2], 1000)
redis.call('HGETALL', KEYS[2])
redis.call('HDEL', KEYS[2], 'probe')
redis.call('EXISTS', KEYS[3])
redis.call('MGET', KEYS[4])
redis.call('ZADD', KEYS[5], 'XX', 0, 'probe')
redis.call('ZREMRANGEBYSCORE', KEYS[5], -1, -1)
redis.call('ZRANGE', KEYS[5], 0, 0)`;

const KEYS = [
  ...['value', 'rate', 'charged', 'presence'].map((family) => `waggle:${family}:#probe`),
  'waggle:replicas',
];

type Client = Redis & { probe(count: number, keys: string[]): Promise<unknown> };

/** Resolves to undefined if the server is a primary that takes our writes. It never rejects. */
export async function probe(redis: Redis, server: URL): Promise<ProbeFailure | undefined> {
  const [info, error] = await Promise.all([
    // A user may be denied INFO. The script's error then tells all but a replica's primary.
    redis.info().catch(() => ''),
    (redis as Client).probe(KEYS.length, KEYS).then(
      () => undefined,
      (cause: unknown) => cause,
    ),
  ]);
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}:(.*)$`, 'm').exec(info)?.[1];
  if (field('cluster_enabled') === '1') return clusterProblem(server);
  const [host, port] = [field('master_host'), field('master_port')];
  if (field('role') === 'slave' && host && port)
    return { ...replicaProblem(server), primary: primaryUrl(server, host, port) };
  return error ? problemOf(server, error) : undefined;
}

/** Keeps the replica's scheme, login and database. A loopback host means the replica's machine, not ours. */
function primaryUrl(replica: URL, host: string, port: string): URL {
  const url = new URL(replica);
  url.port = port;
  if (!['localhost', '127.0.0.1', '::1'].includes(host))
    url.hostname = host.includes(':') ? `[${host}]` : host;
  return url;
}
