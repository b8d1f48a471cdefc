import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from '../harness/cluster.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import { until } from '../harness/until.ts';
import { createAgent } from './create-agent.ts';
import type { Reading, Scenario } from './scenario.ts';

const THREADS = 64;
const GAP_MS = 10;

/**
 * The longest that any message waits for its handler while an owner of dispatch, and then one of
 * delivery, goes away. The baseline is the same load with nothing going away.
 */
export function takeover(how: 'kill' | 'stop'): Scenario {
  return {
    unit: 'ms',
    ours: (sandbox) => longestWait(sandbox, how),
    baseline: (sandbox) => longestWait(sandbox, undefined),
  };
}

async function longestWait(sandbox: Sandbox, how: 'kill' | 'stop' | undefined): Promise<Reading> {
  const cluster = await (await Cluster.replicated(sandbox)).launch({ dispatch: 2, delivery: 2 });
  await cluster.addAgents('alice', 'bob');
  const waiting = new Set<string>();
  let longest = 0;
  const bob = createAgent(cluster, 'bob').on('message', ({ messages }) => {
    for (const { text } of messages) {
      if (waiting.delete(text)) longest = Math.max(longest, performance.now() - Number(text));
    }
  });
  const alice = createAgent(cluster, 'alice');
  await Promise.all([alice.start(), bob.start()]);
  let sent = 0;
  const during = async (event: () => Promise<unknown>): Promise<number> => {
    longest = 0;
    const timer = setInterval(() => {
      const body = String(performance.now());
      waiting.add(body);
      void alice.send({ to: 'bob', thread: `t${sent++ % THREADS}` }, body);
    }, GAP_MS);
    await sleep(500);
    await event();
    await sleep(1500);
    clearInterval(timer);
    await until('everything is handled', () => waiting.size === 0);
    return longest;
  };

  await during(() =>
    Promise.all([cluster.balanced('dispatch', 2), cluster.balanced('delivery', 2)]),
  );
  const lose = (service: 'dispatch' | 'delivery'): Promise<number> =>
    during(async () => how && cluster.first(service).child[how]());
  const [dispatch, delivery] = [await lose('dispatch'), await lose('delivery')];
  return { value: Math.max(dispatch, delivery), dispatch, delivery };
}
