import { Cluster } from '../harness/cluster.ts';
import { inSandbox, type Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { createAgent } from './create-agent.ts';
import { residentMiB } from './memory.ts';
import { loadBullmq } from './peers/bullmq.ts';
import { durableRedis } from './peers/durable-redis.ts';
import type { Reading, Scenario } from './scenario.ts';

const STEPS = ['book', 'charge', 'ship'];
const [WARM_UP, SAGAS, AT_ONCE, WAITING] = [500, 3000, 256, 10_000];
const DEFINITION = { steps: STEPS.map((name) => ({ agent: name, action: name, reverse: true })) };

/** `start` begins the saga with that name, and `ended` must then be called with it. */
function load(start: (name: string) => Promise<unknown>): {
  ended(name: string): void;
  measure(): Promise<number>;
} {
  const waiting = new Map<string, () => void>();
  let count = 0;
  const one = (): Promise<unknown> => {
    const name = `s${count++}`;
    return Promise.all([new Promise<void>((resolve) => waiting.set(name, resolve)), start(name)]);
  };
  return {
    ended: (name) => waiting.get(name)?.(),
    async measure() {
      await inFlight(AT_ONCE, WARM_UP, one);
      const started = performance.now();
      await inFlight(AT_ONCE, SAGAS, one);
      return (1000 * SAGAS) / (performance.now() - started);
    },
  };
}

async function sagasASecond(sandbox: Sandbox): Promise<number> {
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_FSYNC: '1s' });
  await waggle.addAgents('starter', ...STEPS);
  for (const name of STEPS)
    await createAgent(waggle, name)
      .step(name, { run: () => name })
      .start();
  const starter = createAgent(waggle, 'starter');
  const { ended, measure } = load((name) => starter.sagas.start({ name, ...DEFINITION }));
  starter.on('message', ({ messages }) => {
    for (const { subject } of messages) ended(subject.replace(': completed', ''));
  });
  await starter.start();
  return measure();
}

/** Of a coordinator in a process of its own, before and after 10,000 sagas wait for their first step. */
async function waitingMemory(sandbox: Sandbox): Promise<Record<string, number>> {
  const cluster = await Cluster.start(sandbox);
  await cluster.addAgents('starter', ...STEPS);
  const { pid } = cluster.first('coordinator').child;
  const idleMiB = residentMiB(pid);
  const starter = createAgent(cluster, 'starter');
  await inFlight(AT_ONCE, WAITING, () => starter.sagas.start(DEFINITION));
  await until('all wait', async () =>
    (await cluster.json('who')).some(({ backlog }: { backlog: number }) => backlog === WAITING),
  );
  return { idleMiB, waitingMiB: residentMiB(pid) };
}

async function ours(): Promise<Reading> {
  return { value: await inSandbox(sagasASecond), ...(await inSandbox(waitingMemory)) };
}

async function baseline(sandbox: Sandbox): Promise<Reading> {
  const { FlowProducer, Worker } = loadBullmq();
  const connection = await durableRedis(sandbox, false);
  const flows = new FlowProducer({ connection });
  const job = (queueName: string, name: string) => ({
    name,
    queueName,
    opts: { removeOnComplete: true },
  });
  const { ended, measure } = load((name) =>
    flows.add({
      ...job('ship', name),
      children: [{ ...job('charge', name), children: [job('book', name)] }],
    }),
  );
  const workers = STEPS.map(
    (name) => new Worker(name, async () => name, { connection, concurrency: AT_ONCE }),
  );
  workers.at(-1)?.on('completed', ({ name }) => ended(name));
  sandbox.onClose(() => Promise.all([flows, ...workers].map((one) => one.close())));
  return { value: await measure() };
}

export const saga: Scenario = { unit: 'sagas/s', ours, baseline };
