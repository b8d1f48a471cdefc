import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { Child } from '../harness/child.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import { inFlight } from '../harness/until.ts';
import { bodyOf } from './body.ts';
import { createAgent } from './create-agent.ts';
import { CALLER, startFilledBus, threadOf, workerOf } from './filled-bus.ts';
import { peakMiB } from './memory.ts';
import { HISTORY_LIMIT } from './read-history.ts';
import type { Reading, Scenario } from './scenario.ts';

/** scripts/bench.ts bundles it next to the bundle that this file is in. */
const AGENT_PROGRAM = join(import.meta.dirname, 'bench-agent.mjs');
const CONVERSATIONS = 10_000;
/** Each conversation is visited twice. The baseline takes as many turns, so it makes as much garbage. */
const TURNS = 2 * CONVERSATIONS;
const MOST_IN_FLIGHT = 100;

async function peakWith(sandbox: Sandbox, conversations: number): Promise<Reading> {
  const shape = { workerAgents: 1, conversations, messages: HISTORY_LIMIT };
  const waggle = await startFilledBus(sandbox, shape);
  const worker = workerOf(0, shape);
  const child = new Child(sandbox, [process.execPath, AGENT_PROGRAM], {
    env: { WAGGLE_URL: waggle.url, WAGGLE_KEY: waggle.home.readKey(worker) },
  });
  await child.says(/ready/);

  const answers = new EventEmitter().setMaxListeners(MOST_IN_FLIGHT);
  // The caller is not measured, and is quicker without history.
  const caller = createAgent(waggle, CALLER, { historyLimit: 0 }).on('message', ({ messages }) => {
    for (const { thread } of messages) answers.emit(thread);
  });
  await caller.start();
  // A conversation is idle again only once it is answered, so each question is a turn of its own.
  const idle = Array.from({ length: conversations }, (_, i) => threadOf(i));
  const asked = inFlight(Math.min(conversations, MOST_IN_FLIGHT), TURNS, async (i) => {
    const thread = idle.shift() as string;
    await Promise.all([once(answers, thread), caller.send({ to: worker, thread }, bodyOf(i))]);
    idle.push(thread);
  });
  await Promise.race([asked, child.done]);
  if (!child.running) throw new Error(`The agent ended early:\n${child.stderr}`);
  return { value: peakMiB(child.pid) };
}

/** The peak memory of one SDK process that answers in 10,000 conversations, beside that with 10. */
export const sdkMemory: Scenario = {
  unit: 'MiB',
  ours: (sandbox) => peakWith(sandbox, CONVERSATIONS),
  baseline: (sandbox) => peakWith(sandbox, 10),
};
