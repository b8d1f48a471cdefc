import { TurnAction, TurnUpdate } from '@waggle/protocol';
import { Cluster } from '../harness/cluster.ts';
import { NatsServer } from '../harness/nats-server.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import { inFlight, until } from '../harness/until.ts';
import { bodyOf } from './body.ts';
import { createAgent } from './create-agent.ts';
import { peakMiB } from './memory.ts';
import { medianTime, type Reading, type Scenario } from './scenario.ts';
import { CONVERSATIONS } from './workloads.ts';

const READS = 40;

/**
 * One agent has them all, in 1,000 conversations. The package exports no drain and no trace, so those
 * two are the gRPC calls behind the commands.
 */
async function withBacklog(sandbox: Sandbox, count: number): Promise<Reading> {
  const jetstream = { store_dir: sandbox.path('store'), sync_interval: '1s' };
  const cluster = await new Cluster(sandbox, [await NatsServer.start(sandbox, { jetstream })], {
    WAGGLE_FSYNC: '1s',
  }).launch();
  await cluster.addAgents('alice', 'bob');
  const alice = createAgent(cluster, 'alice');
  await alice.start();
  const ids: string[] = [];
  await inFlight(2000, count, async (i) => {
    const { messageId } = await alice.send(
      { to: 'bob', thread: `t${i % CONVERSATIONS}` },
      bodyOf(i),
    );
    if (i % (count / READS + 1) === 0) ids.push(messageId);
  });
  await until(
    'delivery has them all',
    async () =>
      (await cluster.json('who --me bob')).some(
        ({ backlog }: { backlog: number }) => backlog === count,
      ),
    600_000,
  );

  const bob = createAgent(cluster, 'bob');
  const { bus } = cluster.as('bob');
  const drain = async (): Promise<void> => {
    const { turns } = await bus.takeTurns({ maxMessages: 20 });
    await bus.updateTurns({
      updates: turns.map(({ id }) => TurnUpdate.create({ turnId: id, action: TurnAction.ACK })),
    });
  };
  return {
    threadMs: await medianTime(READS, (i) => bob.getMessages(`t${i}`, { limit: 20 })),
    traceMs: await medianTime(ids.length, (i) => bus.trace({ id: ids[i] })),
    value: await medianTime(READS, drain),
    deliveryMiB: peakMiB(cluster.first('delivery').child.pid),
  };
}

export const backlog: Scenario = {
  unit: 'ms for a drain',
  ours: (sandbox) => withBacklog(sandbox, 1_000_000),
  baseline: (sandbox) => withBacklog(sandbox, 100_000),
};
