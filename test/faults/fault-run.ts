import { setTimeout as sleep } from 'node:timers/promises';
import { BreakableBrokers } from '../harness/breakable-brokers.ts';
import { Cluster } from '../harness/cluster.ts';
import { startProxy } from '../harness/proxy.ts';
import { RedisServer } from '../harness/redis-server.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import { writeConfig } from '../harness/waggle.ts';
import { Backups } from './backups.ts';
import { CHANNEL_SETTINGS, ChannelWorkload } from './channel-workload.ts';
import { addFindings, check, checkReplies, type Findings, noFindings } from './checker.ts';
import { JobWorkload } from './job-workload.ts';
import {
  type Fault,
  infrastructureFaults,
  replicaFaults,
  serviceFaults,
  type Targets,
} from './nemesis.ts';
import { Random } from './random.ts';
import { ReplyWorkload } from './reply-workload.ts';
import { checkWaiting } from './waiting-checker.ts';
import { WaitingWorkload } from './waiting-workload.ts';
import { Workload } from './workload.ts';

export interface FaultPlan {
  /** Fixes the order of the faults, their targets and their lengths. */
  seed: string;
  /** The run goes on until it has had at least this many of each. */
  messages: number;
  faults: number;
  /** Messages a second that the agents try to send. */
  rate: number;
  /** How many are kept open. */
  sagas: number;
  /** How many conversations are kept busy with turns that wait. */
  waiting: number;
  partitions: number;
  /** How many to make along the way. Each is restored and checked at the end. */
  backups: number;
  report(line: string): void;
}

export interface FaultOutcome {
  sent: number;
  faults: number;
  backups: number;
  sagas: number;
  rounds: number;
  /** Requests whose turns waited, and how many times a handler ran again. */
  waited: number;
  resumed: number;
  findings: Findings;
  complaints: string[];
}

const LONGEST_RUN_MS = 3 * 3_600_000;

/** Three brokers, Redis and two of each service, harmed five ways at once while agents talk. */
export async function runFaults(sandbox: Sandbox, plan: FaultPlan): Promise<FaultOutcome> {
  const targets = await startTargets(sandbox, plan.partitions);
  if (!targets.brokers.canFillDisks)
    plan.report('No disk is filled, since this user may not mount a tmpfs.');
  const ports = targets.clientLinks.map(({ port }) => `127.0.0.1:${port}`);
  const workload = new Workload(targets.cluster, new Random(`${plan.seed} workload`));
  const urls = [`ipv4:${ports.join()}`, `ipv4:${ports.toReversed().join()}`];
  const questions = new ReplyWorkload(targets.cluster, new Random(`${plan.seed} questions`));
  const waiting = new WaitingWorkload(targets.cluster);
  await Promise.all([questions.start(urls), waiting.start(urls, plan.waiting)]);
  const channel = new ChannelWorkload(targets.cluster);
  await channel.start(urls[0] ?? '');
  const jobs = new JobWorkload(targets.cluster, new Random(`${plan.seed} jobs`));
  await jobs.start(urls, plan.sagas);
  // Whatever the seed, every round and saga loses its coordinator once, and every step its agent.
  await Promise.all(
    [...targets.cluster.replicas.coordinator, ...jobs.replicas].map((replica) => replica.start()),
  );
  await workload.start(urls, plan.rate);
  const backups = new Backups(targets.cluster, workload, jobs, waiting);

  const started = performance.now();
  let faults = 0;
  let broken = false;
  const progress = (): number =>
    Math.min(faults / plan.faults, workload.acknowledged / plan.messages);
  const isOver = (): boolean => broken || (progress() >= 1 && backups.count >= plan.backups);
  const backUp = async (): Promise<void> => {
    while (!broken && backups.count < plan.backups) {
      if (progress() >= (backups.count + 1) / (plan.backups + 1)) plan.report(await backups.make());
      else await sleep(200);
    }
  };
  const inflictFaults = async (lane: string, choices: Fault[], restMs: number): Promise<void> => {
    const random = new Random(`${plan.seed} ${lane}`);
    for (const [name, inflict] of random.rounds(choices)) {
      await sleep(random.between(restMs, 2 * restMs));
      const elapsed = performance.now() - started;
      if (isOver()) return;
      if (elapsed > LONGEST_RUN_MS) throw new Error('the run made too little progress');
      plan.report(
        `${Math.round(elapsed / 1000)}s, ${workload.acknowledged} sent, fault ${++faults}: ${name}`,
      );
      await inflict(random);
    }
  };
  const lanes = [
    backUp(),
    inflictFaults('services', serviceFaults(targets), 1500),
    inflictFaults('infrastructure', infrastructureFaults(targets), 3000),
    inflictFaults('agents', replicaFaults('an agent', questions.replicas), 3000),
    inflictFaults('banks', replicaFaults('a bank', jobs.replicas), 3000),
    inflictFaults('planners', replicaFaults('a planner', waiting.replicas), 3000),
  ];
  await Promise.race([Promise.all(lanes), workload.watch()]).finally(() => {
    broken = true;
    return Promise.allSettled(lanes);
  });

  // The backups need nothing more of the cluster, so they are checked while it comes to rest.
  const restored = noFindings();
  // A backup that cannot be restored is a finding, and must not hide the others.
  const restoring = backups
    .check(restored)
    .catch((error: Error) => restored.lost.push(error.message));
  const [waited] = await Promise.all([waiting.finish(), questions.stopAsking(), jobs.stop()]);
  const findings = check(await workload.finish());
  checkWaiting(waited, findings);
  checkReplies(await questions.exchanges(), findings);
  await channel.finish(findings);
  await jobs.check(findings);
  await restoring;
  addFindings(findings, restored);
  return {
    sent: workload.acknowledged + questions.acknowledged + channel.acknowledged,
    faults,
    backups: backups.count,
    sagas: jobs.sagas.size,
    rounds: jobs.rounds.size,
    waited: waiting.acknowledged,
    resumed: waiting.resumed,
    findings,
    complaints: targets.cluster.complaints(),
  };
}

async function startTargets(sandbox: Sandbox, partitions: number): Promise<Targets> {
  const redis = await RedisServer.start(sandbox);
  const brokers = await BreakableBrokers.start(sandbox);
  const { nodes } = brokers;
  const brokerLinks = await Promise.all(nodes.map(({ port }) => startProxy(sandbox, port)));
  const cluster = new Cluster(sandbox, nodes, {
    WAGGLE_NATS_URL: brokerLinks.map(({ port }) => `nats://127.0.0.1:${port}`).join(),
    WAGGLE_PARTITIONS: String(partitions),
    WAGGLE_NATS_WAIT: '5m',
    WAGGLE_RATES_SENDER: '1000000',
    WAGGLE_REDIS_URL: redis.url,
    // No handler here fails, so nothing should be dead-lettered, however unlucky it is.
    WAGGLE_DELIVERY_MAX_ATTEMPTS: '100',
  });
  writeConfig(sandbox, CHANNEL_SETTINGS);
  await cluster.launch({ gateway: 2, ingest: 2, coordinator: 2, dispatch: 2, delivery: 2 });
  const clientLinks = await Promise.all(
    cluster.replicas.gateway.map(({ port }) => startProxy(sandbox, port)),
  );
  return { cluster, brokers, redis, clientLinks, brokerLinks };
}
