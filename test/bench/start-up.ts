import { Child } from '../harness/child.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { createAgent } from './create-agent.ts';
import { medianTime, type Reading, type Scenario } from './scenario.ts';

async function bareNode(sandbox: Sandbox): Promise<Reading> {
  return {
    value: await medianTime(15, () => new Child(sandbox, [process.execPath, '-e', '0']).done),
  };
}

export const cli: Scenario = {
  unit: 'ms',
  async ours(sandbox) {
    const waggle = await SingleProcess.start(sandbox);
    await waggle.addAgents('bob');
    return { value: await medianTime(15, () => waggle.json('send --to bob --body hello')) };
  },
  baseline: bareNode,
};

/** On an empty home, which is the slowest: every stream has to be made. */
export const up: Scenario = {
  unit: 'ms',
  ours: async (sandbox) => ({ value: await medianTime(1, () => SingleProcess.start(sandbox)) }),
  baseline: bareNode,
};

async function restartAfter(sandbox: Sandbox, messages: number): Promise<Reading> {
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_FSYNC: '1s' });
  await waggle.addAgents('alice', 'bob');
  let handled = 0;
  const bob = createAgent(waggle, 'bob').on('message', (context) => {
    handled += context.messages.length;
  });
  const alice = createAgent(waggle, 'alice');
  await Promise.all([alice.start(), bob.start()]);
  await inFlight(2000, messages, (i) =>
    alice.send({ to: 'bob', thread: `t${i % 100}` }, String(i)),
  );
  await until('all are handled', () => handled >= messages, 300_000);
  return { value: await medianTime(1, () => waggle.crashAndRestart()) };
}

/** From kill -9 to ready, after ten times as much handled history. */
export const restart: Scenario = {
  unit: 'ms',
  ours: (sandbox) => restartAfter(sandbox, 500_000),
  baseline: (sandbox) => restartAfter(sandbox, 50_000),
};
