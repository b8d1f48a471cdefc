/** Loads BullMQ. The parts that are used are typed here, because it is absent when types are checked. */

import type { RedisAddress } from './durable-redis.ts';
import { installPeer } from './install.ts';

interface Options {
  connection: RedisAddress;
}

interface JobOptions {
  removeOnComplete: boolean;
}

interface Connected {
  waitUntilReady(): Promise<unknown>;
  close(): Promise<void>;
}

interface Job<Data> {
  readonly name: string;
  readonly data: Data;
  waitUntilFinished(queueEvents: Connected): Promise<unknown>;
}

interface Flow {
  name: string;
  queueName: string;
  opts: JobOptions;
  children?: Flow[];
}

interface Bullmq {
  Queue: new <Data>(
    name: string,
    options: Options & { defaultJobOptions?: JobOptions },
  ) => Connected & {
    add(name: string, data: Data): Promise<Job<Data>>;
    setMaxListeners(count: number): void;
  };
  Worker: new <Data>(
    name: string,
    handler: (job: Job<Data>) => Promise<unknown>,
    options: Options & { concurrency: number },
  ) => Connected & { on(event: 'completed', listener: (job: Job<Data>) => void): void };
  QueueEvents: new (name: string, options: Options) => Connected;
  FlowProducer: new (options: Options) => Connected & { add(flow: Flow): Promise<unknown> };
}

export const loadBullmq = (): Bullmq => installPeer('bullmq')('bullmq');
