import { WaggleError } from '@waggle/model';
import { Redis } from 'ioredis';
import { type Allowance, type Charge, type LiveState, SLICE_MS, SLICES } from './live-state.ts';

export interface RedisOptions {
  url: string;
  password?: string | undefined;
  /** PEM text, for a `rediss://` address. */
  ca?: string | undefined;
}

/** A send waits on Redis, so a frozen one must be given up on quickly. */
const COMMAND_MS = 500;
const REPLICAS = 'waggle:replicas';

/** MemoryState's `charge`, for KEYS[i] with ARGV[3i-2…3i] as its count, limit and time. */
const CHARGE = `
local result = {}
for i, key in ipairs(KEYS) do
  local count, limit, at = tonumber(ARGV[3 * i - 2]), tonumber(ARGV[3 * i - 1]), tonumber(ARGV[3 * i])
  local now = math.floor(at / ${SLICE_MS})
  local used, oldest = 0, now
  local slices = redis.call('HGETALL', key)
  for j = 1, #slices, 2 do
    local slice = tonumber(slices[j])
    if slice < now - ${2 * SLICES} then redis.call('HDEL', key, slices[j]) end
    if math.abs(slice - now) <= ${SLICES} then
      used = used + tonumber(slices[j + 1])
      oldest = math.min(oldest, slice)
    end
  end
  local admitted = math.max(0, math.min(count, limit - used))
  if admitted > 0 then
    redis.call('HINCRBY', key, now, admitted)
    redis.call('PEXPIRE', key, ${2 * SLICES * SLICE_MS})
  end
  result[i] = {admitted, admitted < count and (oldest + ${SLICES + 1}) * ${SLICE_MS} - at or 0}
end
return result`;

type Client = Redis & {
  charge(keys: number, args: (string | number)[]): Promise<[number, number][]>;
};

/** Every call rejects at once while Redis is away. Every key has a time to live. */
export class RedisState implements LiveState {
  private lastError: unknown;

  private constructor(private readonly redis: Client) {
    redis.on('error', (error) => {
      this.lastError = error;
    });
  }

  /** A Redis that is down is no reason not to start. One that refuses us is a mistake to report. */
  static async connect({ url, password, ca }: RedisOptions): Promise<RedisState> {
    const redis = new Redis(url, {
      password,
      ...(ca ? { tls: { ca } } : {}),
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      connectTimeout: 2000,
      commandTimeout: COMMAND_MS,
      socketTimeout: 3000,
      retryStrategy: (tries) => Math.min(100 * tries, 1000),
      scripts: { charge: { lua: CHARGE } },
    });
    const state = new RedisState(redis as Client);
    await redis.connect().catch(() => undefined);
    const { name = '', code = '', message = '' } = (state.lastError ?? {}) as NodeJS.ErrnoException;
    const wrongLogin = name === 'ReplyError' && /^(NOAUTH|WRONGPASS)/.test(message);
    if (!wrongLogin && !/CERT|SIGNATURE/.test(code)) return state;
    redis.disconnect();
    throw new WaggleError(
      'failed_precondition',
      `Cannot use Redis at ${new URL(url).host} (${message}). Check redis.${wrongLogin ? 'password' : 'ca'}.`,
    );
  }

  async charge(charges: Charge[]): Promise<Allowance[]> {
    const keys = charges.map(({ key }) => `waggle:rate:${key}`);
    const numbers = charges.flatMap(({ count, limit, atMs }) => [count, limit, atMs]);
    const results = await this.redis.charge(keys.length, [...keys, ...numbers]);
    return results.map(([admitted, retryAfterMs]) => ({ admitted, retryAfterMs }));
  }

  async announce(replica: string, principals: string[], ttlMs: number): Promise<void> {
    await Promise.all([
      this.redis.set(`waggle:presence:${replica}`, principals.join(' '), 'PX', ttlMs),
      this.redis.zadd(REPLICAS, Date.now(), replica),
      this.redis.zremrangebyscore(REPLICAS, 0, Date.now() - 3_600_000),
      this.redis.pexpire(REPLICAS, 3_600_000),
    ]);
  }

  async present(): Promise<Set<string>> {
    const keys = (await this.redis.zrange(REPLICAS, '0', '-1')).map(
      (id) => `waggle:presence:${id}`,
    );
    const lists = keys.length > 0 ? await this.redis.mget(keys) : [];
    return new Set(lists.flatMap((list) => (list ? list.split(' ') : [])));
  }

  async put(key: string, value: Uint8Array | undefined, ttlMs: number): Promise<void> {
    if (value) await this.redis.set(`waggle:value:${key}`, Buffer.from(value), 'PX', ttlMs);
    else await this.redis.del(`waggle:value:${key}`);
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return (await this.redis.getBuffer(`waggle:value:${key}`)) ?? undefined;
  }

  async isShared(): Promise<boolean> {
    return (await this.redis.ping()) === 'PONG';
  }

  close(): void {
    this.redis.disconnect();
  }
}
