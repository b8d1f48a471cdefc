import { setTimeout as sleep } from 'node:timers/promises';
import { inboundLog, outboundLog, receiptsLog } from '@waggle/bus';
import type { BreakableBrokers } from '../harness/breakable-brokers.ts';
import type { Child } from '../harness/child.ts';
import { type Cluster, type Replica, SERVICES } from '../harness/cluster.ts';
import { NODE_NAMES } from '../harness/nats-cluster.ts';
import type { NatsServer } from '../harness/nats-server.ts';
import type { Link } from '../harness/proxy.ts';
import type { RedisServer } from '../harness/redis-server.ts';
import { until } from '../harness/until.ts';
import type { Random } from './random.ts';

const MOST_STARTS = 5;

export interface Targets {
  readonly cluster: Cluster;
  readonly brokers: BreakableBrokers;
  readonly redis: RedisServer;
  readonly clientLinks: Link[];
  readonly brokerLinks: Link[];
}

/** Does some harm, and returns once it is undone. */
export type Fault = [name: string, inflict: (random: Random) => Promise<unknown>];

/** Often longer than a partition's lease, so that the sleeper wakes after a takeover. */
async function freeze(child: Child, random: Random): Promise<void> {
  child.pause();
  await sleep(random.between(1000, 8000));
  child.resume();
}

/** A service that meets an outage of every broker halfway through its start exits, saying so, and is started again. */
async function startAsAContainerWould(replica: Replica): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await replica.start();
      return;
    } catch (error) {
      const { running, stderr } = replica.child;
      if (running || tries === MOST_STARTS || !stderr.includes('{"code":"unavailable"'))
        throw error;
    }
  }
}

export function serviceFaults({ cluster }: Targets): Fault[] {
  return SERVICES.flatMap((service) => replicaFaults(service, cluster.replicas[service]));
}

export function replicaFaults(name: string, replicas: Replica[]): Fault[] {
  const bounce = (how: 'kill' | 'stop') => async (random: Random) => {
    const replica = random.pick(replicas);
    await replica.child[how]();
    await sleep(random.between(0, 1500));
    await startAsAContainerWould(replica);
  };
  return [
    [`kill ${name}`, bounce('kill')],
    [`restart ${name}`, bounce('stop')],
    [`pause ${name}`, (random) => freeze(random.pick(replicas).child, random)],
  ];
}

/** One at a time, since three nodes survive the loss of only one. */
export function infrastructureFaults({
  cluster,
  brokers,
  redis,
  clientLinks,
  brokerLinks,
}: Targets): Fault[] {
  const leader = async (random: Random): Promise<NatsServer> => {
    const { manager, partitions } = await cluster.bus();
    const { stream } = random.pick([inboundLog, outboundLog, receiptsLog])(
      random.between(0, partitions - 1),
    );
    return until('every node has caught up', async () => {
      const { leader, replicas = [] } = (await manager.streams.info(stream)).cluster ?? {};
      return (
        replicas.every(({ offline, lag = 0 }) => !offline && lag < 100) &&
        cluster.nodes.find(({ name }) => name === leader)
      );
    });
  };
  const bounce = async (server: NatsServer | RedisServer, random: Random): Promise<void> => {
    await server.child.kill();
    await sleep(random.between(500, 5000));
    await server.restart();
  };
  const cut = (links: Link[]) => async (): Promise<void> => {
    for (const link of links) link.cut();
  };
  const isolate = async (random: Random): Promise<void> => {
    const heal = brokers.isolate((await leader(random)).name);
    await sleep(random.between(2000, 20_000));
    heal();
  };
  const separate = async (random: Random): Promise<void> => {
    const { name } = await leader(random);
    const heal = brokers.separate(name, random.pick(NODE_NAMES.filter((other) => other !== name)));
    await sleep(random.between(2000, 10_000));
    heal();
  };
  const fillDisks =
    (all: boolean) =>
    async (random: Random): Promise<void> => {
      const { name } = await leader(random);
      const free = await brokers.fillDisks(all ? NODE_NAMES : [name]);
      await sleep(random.between(1000, 6000));
      await free();
    };
  const diskFaults: Fault[] = [
    ["fill a broker's disk", fillDisks(false)],
    ["fill every broker's disk", fillDisks(true)],
  ];
  return [
    ['cut a broker off from the others', isolate],
    ['cut the link between two brokers', separate],
    ...(brokers.canFillDisks ? diskFaults : []),
    ['kill a stream leader', async (random) => bounce(await leader(random), random)],
    ['pause a stream leader', async (random) => freeze((await leader(random)).child, random)],
    ["cut the agents' connections", cut(clientLinks)],
    ["cut the services' connections", cut(brokerLinks)],
    ['stop Redis', (random) => bounce(redis, random)],
    ['pause Redis', (random) => freeze(redis.child, random)],
  ];
}
