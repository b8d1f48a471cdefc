import type { Sandbox } from '../harness/sandbox.ts';
import { loadBullmq } from './peers/bullmq.ts';
import { durableRedis } from './peers/durable-redis.ts';
import { AGENTS, type QueueEvents, type Send } from './workloads.ts';

/** One queue and one worker, on a Redis with its append-only file on. */
export async function bullmqQueue(
  sandbox: Sandbox,
  fsync: boolean,
  events: QueueEvents,
): Promise<Send> {
  const { Queue, Worker } = loadBullmq();
  const connection = await durableRedis(sandbox, fsync);
  const queue = new Queue('bench', { connection, defaultJobOptions: { removeOnComplete: true } });
  const worker = new Worker<{ body: string }>(
    'bench',
    async (job) => events.started(job.data.body),
    {
      connection,
      concurrency: AGENTS,
    },
  );
  worker.on('completed', () => events.handled(1));
  sandbox.onClose(() => Promise.all([worker.close(), queue.close()]));
  await worker.waitUntilReady();
  return (conversation, body) => queue.add('message', { conversation, body });
}
