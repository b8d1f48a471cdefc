import { loadBullmq } from '../peers/bullmq.ts';
import { durableRedis } from '../peers/durable-redis.ts';
import { CALLS_IN_FLIGHT, CONCURRENCY, type StartSystem, WORKERS } from './system.ts';

interface Data {
  key: number;
  body: string;
}

/** One queue, which keeps no order for a key. An answer is the job's return value. */
export const bullmq: StartSystem = async (sandbox, kind, events) => {
  const { Queue, QueueEvents, Worker } = loadBullmq();
  const connection = await durableRedis(sandbox, true);
  const handler = async ({ data }: { data: Data }): Promise<string | undefined> => {
    events.handled(data.body);
    return kind === 'answers' ? data.body : undefined;
  };
  const queue = new Queue<Data>('bench', { connection });
  // Each call that waits for its answer adds a listener.
  queue.setMaxListeners(2 * CALLS_IN_FLIGHT);
  const workers = Array.from(
    { length: WORKERS },
    () => new Worker('bench', handler, { connection, concurrency: CONCURRENCY }),
  );
  const queueEvents = kind === 'answers' ? new QueueEvents('bench', { connection }) : undefined;
  const clients = [queue, ...workers, queueEvents];
  sandbox.onClose(() => Promise.all(clients.map((client) => client?.close())));
  await Promise.all(clients.map((client) => client?.waitUntilReady()));
  return {
    ordered: false,
    async call(key, body) {
      const job = await queue.add('call', { key, body });
      return queueEvents && job.waitUntilFinished(queueEvents);
    },
  };
};
