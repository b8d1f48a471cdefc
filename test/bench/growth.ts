import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { createAgent } from './create-agent.ts';
import type { Reading, Scenario } from './scenario.ts';

const IN_FLIGHT = 100;
const RETENTION_MS = 20_000;
/** Traces last for twice the retention, and the sweeps that follow take a little longer. */
const TRACES_GONE_MS = 4 * RETENTION_MS;
/** The ids that recognise a repeated send last for up to eleven minutes, whatever the retention. */
const IDS_GONE_MS = 11.5 * 60_000;

/** Sends one message in each of so many threads, and measures the store as they expire. */
async function storeAfter(sandbox: Sandbox, threads: number): Promise<Reading> {
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_RETENTION: `${RETENTION_MS}ms` });
  await waggle.addAgents('alice', 'bob');
  const handled = new EventEmitter().setMaxListeners(IN_FLIGHT);
  const bob = createAgent(waggle, 'bob').on('message', ({ messages }) =>
    handled.emit(messages[0]?.thread ?? ''),
  );
  const alice = createAgent(waggle, 'alice');
  await Promise.all([alice.start(), bob.start()]);
  const storeBytes = async (): Promise<number> =>
    (await until('it answers', () => waggle.as('user').operator.diagnose())).storeBytes;

  await inFlight(IN_FLIGHT, threads, (i) => {
    const thread = `job/${i}`;
    return Promise.all([once(handled, thread), alice.send({ to: 'bob', thread }, 'hi')]);
  });
  const atLastSend = await storeBytes();
  await sleep(TRACES_GONE_MS);
  const afterTraces = await storeBytes();
  await sleep(IDS_GONE_MS - TRACES_GONE_MS);
  return { value: await storeBytes(), atLastSend, afterTraces };
}

export const growth: Scenario = {
  unit: 'bytes',
  ours: (sandbox) => storeAfter(sandbox, 100_000),
  baseline: (sandbox) => storeAfter(sandbox, 10_000),
};
