import { RedisServer } from '../../harness/redis-server.ts';
import type { Sandbox } from '../../harness/sandbox.ts';

export interface RedisAddress {
  host: string;
  port: number;
}

/** Starts a Redis with its append-only file on. With `fsync`, it syncs before it answers. */
export async function durableRedis(sandbox: Sandbox, fsync: boolean): Promise<RedisAddress> {
  const durability = ['--appendonly', 'yes', '--appendfsync', fsync ? 'always' : 'everysec'];
  const { host, port } = await RedisServer.start(sandbox, durability);
  return { host, port };
}
