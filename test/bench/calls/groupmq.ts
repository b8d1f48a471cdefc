import { durableRedis } from '../peers/durable-redis.ts';
import { loadGroupmq } from '../peers/groupmq.ts';
import { CONCURRENCY, type StartSystem, WORKERS } from './system.ts';

/** One queue, with a group for each key. GroupMQ has no answers, so its calls are all one-way. */
export const groupmq: StartSystem = async (sandbox, _kind, events) => {
  const { Queue, Redis, Worker } = loadGroupmq();
  const address = await durableRedis(sandbox, true);
  // The caller and each worker have a connection of their own, as with the other systems.
  const connect = () => {
    const redis = new Redis(address);
    sandbox.onClose(() => redis.disconnect());
    return new Queue({ redis, namespace: 'bench' });
  };
  const handler = async ({ data }: { data: string }): Promise<void> => events.handled(data);
  const workers = Array.from(
    { length: WORKERS },
    () => new Worker({ queue: connect(), concurrency: CONCURRENCY, handler }),
  );
  sandbox.onClose(() => Promise.all(workers.map((worker) => worker.close())));
  const queue = connect();
  return { ordered: true, call: (key, data) => queue.add({ groupId: `key-${key}`, data }) };
};
