/** Loads GroupMQ. The parts that are used are typed here, because it is absent when types are checked. */

import type { Redis } from 'ioredis';
import { installPeer } from './install.ts';

interface Queue {
  add(job: { groupId: string; data: string }): Promise<unknown>;
}

interface Groupmq {
  Redis: typeof Redis;
  Queue: new (options: { redis: Redis; namespace: string }) => Queue;
  /** A worker runs as soon as it is made. */
  Worker: new (options: {
    queue: Queue;
    concurrency: number;
    handler(job: { data: string }): Promise<unknown>;
  }) => { close(): Promise<void> };
}

export function loadGroupmq(): Groupmq {
  const require = installPeer('groupmq');
  return { ...require('groupmq'), Redis: require('ioredis').Redis };
}
