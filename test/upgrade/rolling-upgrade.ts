import { Cluster, type Replica, type Service } from '../harness/cluster.ts';
import { startNatsCluster } from '../harness/nats-cluster.ts';
import { ROOT, type Sandbox } from '../harness/sandbox.ts';
import { until } from '../harness/until.ts';
import { ClusterLoad } from './cluster-load.ts';
import { complaintsIn, describeError } from './complaints.ts';
import { type OldBuild, OldClients } from './old-clients.ts';

/** The order that docs/operations.md gives, after the brokers. */
const ORDER: Service[] = ['delivery', 'dispatch', 'gateway', 'ingest', 'coordinator'];

export interface RollingResult {
  /** Brokers and replicas. */
  replaced: number;
  questions: number;
  sagas: number;
  lost: number;
  duplicated: number;
  reordered: number;
  failures: string[];
}

async function untilOk(url: string): Promise<void> {
  await until(`${url} is ok`, async () => {
    const response = await fetch(url);
    if (!response.ok) throw new Error(await response.text());
    return response.text().then(() => true);
  });
}

const untilReady = (replica: Replica): Promise<void> => untilOk(`${replica.monitorUrl}/readyz`);

/** Replaces a release's brokers and replicas with today's, one at a time, under load. */
export async function upgradeCluster(
  sandbox: Sandbox,
  build: OldBuild,
  report: (line: string) => void,
): Promise<RollingResult> {
  const brokers = await startNatsCluster(sandbox, build.folder);
  const brokerLives = brokers.map(({ child }) => child);
  const cluster = new Cluster(sandbox, brokers);
  cluster.checkout = build.folder;
  await cluster.launch(Object.fromEntries(ORDER.map((service) => [service, 2])));
  const replicas = ORDER.flatMap((service) =>
    cluster.replicas[service].map((replica) => ({ service, replica })),
  );
  for (const { replica } of replicas) await untilReady(replica);

  const gateways = cluster.replicas.gateway.map(
    ({ url }) => new OldClients(build, cluster, { grpc: url }),
  );
  const load = new ClusterLoad(gateways as [OldClients, OldClients]);
  const failures: string[] = [];
  let replaced = 0;
  const afterReplacing = async (what: string): Promise<void> => {
    await load.progress();
    replaced++;
    report(`replaced ${what}`);
  };
  try {
    await load.start();
    await load.progress();
    for (const broker of brokers) {
      await broker.child.stop();
      broker.configure(ROOT);
      brokerLives.push((await broker.restart()).child);
      await untilOk(`${broker.monitorUrl}/healthz`);
      await afterReplacing(broker.name);
    }
    cluster.checkout = ROOT;
    for (const { service, replica } of replicas) {
      const { code } = await replica.child.stop();
      if (code !== 0) failures.push(`an old ${service} exited ${code} on SIGTERM`);
      await untilReady(await replica.start());
      await afterReplacing(`a replica of ${service}`);
    }
    await load.stop();
    await load.check();
  } catch (error) {
    failures.push(describeError(error));
    await load.stop();
  }

  const { lost, duplicated, reordered } = load.findings;
  const lives = [...brokerLives, ...replicas.flatMap(({ replica }) => replica.lives)];
  const complaints = lives.flatMap(({ stderr }) => complaintsIn(stderr));
  return {
    replaced,
    questions: load.threads.reduce((sum, { asked }) => sum + asked, 0),
    sagas: load.sagas.size,
    lost: lost.length,
    duplicated: duplicated.length,
    reordered: reordered.length,
    failures: [...failures, ...load.errors, ...lost, ...duplicated, ...reordered, ...complaints],
  };
}
