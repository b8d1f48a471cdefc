import type { Logger } from '@waggle/telemetry';
import type { Redis } from 'ioredis';
import type { RedisOptions } from './find-primary.ts';
import {
  type Allowance,
  type Charge,
  GLOBAL_KEY,
  type LiveState,
  REMEMBER_MS,
  SLICE_MS,
  SLICES,
} from './live-state.ts';
import { RedisConnection } from './redis-connection.ts';

const REPLICAS = 'waggle:replicas';

/**
 * MemoryState's `charge`. The first key and argument are the global limit's. Then each charge has two
 * keys, its own and its id's, and three arguments: its count, limit and time.
 */
const CHARGE = `
local function window(key, limit, at)
  if limit == 0 then return math.huge, 0 end
  local now = math.floor(at / ${SLICE_MS})
  local room, oldest = limit, now
  local slices = redis.call('HGETALL', key)
  for j = 1, #slices, 2 do
    local slice = tonumber(slices[j])
    if slice < now - ${2 * SLICES} then redis.call('HDEL', key, slices[j]) end
    if math.abs(slice - now) <= ${SLICES} then
      room = room - tonumber(slices[j + 1])
      oldest = math.min(oldest, slice)
    end
  end
  return room, (oldest + ${SLICES + 1}) * ${SLICE_MS} - at
end
local function take(key, limit, at, count)
  if limit == 0 or count == 0 then return end
  redis.call('HINCRBY', key, math.floor(at / ${SLICE_MS}), count)
  redis.call('PEXPIRE', key, ${REMEMBER_MS})
end
local global, result = tonumber(ARGV[1]), {}
for i = 1, (#KEYS - 1) / 2 do
  local key, id = KEYS[2 * i], KEYS[2 * i + 1]
  local count, limit, at = tonumber(ARGV[3 * i - 1]), tonumber(ARGV[3 * i]), tonumber(ARGV[3 * i + 1])
  result[i] = {count, 0, 0}
  if id == '' or redis.call('EXISTS', id) == 0 then
    local room, wait = window(key, limit, at)
    local globalRoom, globalWait = window(KEYS[1], global, at)
    local admitted = math.max(0, math.min(count, room, globalRoom))
    take(key, limit, at, admitted)
    take(KEYS[1], global, at, admitted)
    if admitted < count then
      result[i] = globalRoom < room and {admitted, globalWait, 1} or {admitted, wait, 0}
    elseif id ~= '' then
      redis.call('SET', id, 1, 'PX', ${REMEMBER_MS})
    end
  end
end
return result`;

const APPEND = `
if redis.call('PEXPIRE', KEYS[1], ARGV[2]) == 1 then redis.call('APPEND', KEYS[1], ARGV[1]) end`;

type Client = Redis & {
  appendIfPresent(keys: 1, key: string, bytes: Buffer, ttlMs: number): Promise<unknown>;
  charge(keys: number, args: (string | number)[]): Promise<[number, number, number][]>;
};

/**
 * Every call rejects at once while Redis is unusable. Every key has a time to live. A new command or
 * family of keys also belongs in the script of redis-probe.ts.
 */
export class RedisState implements LiveState {
  private constructor(private readonly connection: RedisConnection) {}

  static async connect(options: RedisOptions, log: Logger): Promise<RedisState> {
    const scripts = { charge: { lua: CHARGE }, appendIfPresent: { lua: APPEND } };
    return new RedisState(await RedisConnection.open({ ...options, scripts }, log));
  }

  async charge(charges: Charge[], global = 0): Promise<Allowance[]> {
    const keys = [
      `waggle:rate:${GLOBAL_KEY}`,
      ...charges.flatMap(({ key, id }) => [`waggle:rate:${key}`, id ? `waggle:charged:${id}` : '']),
    ];
    const numbers = charges.flatMap(({ count, limit, atMs }) => [count, limit, atMs]);
    const results = await this.connection.use((redis) =>
      (redis as Client).charge(keys.length, [...keys, global, ...numbers]),
    );
    return results.map(([admitted, retryAfterMs, overGlobal]) => ({
      admitted,
      retryAfterMs,
      ...(overGlobal ? { overGlobal: true } : {}),
    }));
  }

  async announce(replica: string, principals: string[], ttlMs: number): Promise<void> {
    await this.connection.use((redis) =>
      Promise.all([
        redis.set(`waggle:presence:${replica}`, principals.join(' '), 'PX', ttlMs),
        redis.zadd(REPLICAS, Date.now(), replica),
        redis.zremrangebyscore(REPLICAS, 0, Date.now() - 3_600_000),
        redis.pexpire(REPLICAS, 3_600_000),
      ]),
    );
  }

  present(): Promise<Set<string>> {
    return this.connection.use(async (redis) => {
      const keys = (await redis.zrange(REPLICAS, '0', '-1')).map((id) => `waggle:presence:${id}`);
      const lists = keys.length > 0 ? await redis.mget(keys) : [];
      return new Set(lists.flatMap((list) => (list ? list.split(' ') : [])));
    });
  }

  put(key: string, value: Uint8Array | undefined, ttlMs: number): Promise<void> {
    return this.connection.use(async (redis) => {
      if (value) await redis.set(`waggle:value:${key}`, Buffer.from(value), 'PX', ttlMs);
      else await redis.del(`waggle:value:${key}`);
    });
  }

  async append(key: string, bytes: Uint8Array, ttlMs: number): Promise<void> {
    await this.connection.use((redis) =>
      (redis as Client).appendIfPresent(1, `waggle:value:${key}`, Buffer.from(bytes), ttlMs),
    );
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return (
      (await this.connection.use((redis) => redis.getBuffer(`waggle:value:${key}`))) ?? undefined
    );
  }

  whyNotShared(): Promise<string | undefined> {
    return this.connection.whyUnusable();
  }

  close(): void {
    this.connection.close();
  }
}
