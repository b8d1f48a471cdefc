/** The services' memory under a load that is offered by the clock, whether or not it is being answered. */

import { setTimeout as sleep } from 'node:timers/promises';
import { WaggleApiError } from 'waggle-bus';
import type { Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { bodyOf } from './body.ts';
import { residentMiB } from './memory.ts';
import { median, medianTime, type Reading, type Scenario } from './scenario.ts';
import { connectAgents } from './waggle-queue.ts';
import { CONVERSATIONS } from './workloads.ts';

const SOAK_RATE = 2000;
const FLOOD = 50_000;

/** Its value is the median over the last quarter of the time, and `halfway` that over the second. */
async function offer(
  sandbox: Sandbox,
  seconds: number,
  rateFor: (sustainable: number) => number,
): Promise<Reading> {
  const waggle = await SingleProcess.start(sandbox, { WAGGLE_FSYNC: '1s' });
  let handled = 0;
  const send = await connectAgents(waggle, {
    started: () => undefined,
    handled: (count) => {
      handled += count;
    },
  });
  // With this many in flight the batches are full, which gives a higher rate than `throughput`.
  const floodMs = await medianTime(3, async (pass) => {
    await inFlight(8000, FLOOD, (i) => send(i % CONVERSATIONS, bodyOf(i)));
    await until('all are handled', () => handled >= (pass + 1) * FLOOD, 300_000);
  });
  const offered = rateFor((1000 * FLOOD) / floodMs);
  handled = 0;

  let [sent, accepted, refused] = [0, 0, 0];
  const memory: number[] = [];
  const started = performance.now();
  for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - started) / 1000) {
    for (; sent < elapsed * offered; sent++) {
      send(sent % CONVERSATIONS, bodyOf(sent)).then(
        () => accepted++,
        (error: unknown) =>
          error instanceof WaggleApiError && error.code === 'overloaded' && refused++,
      );
    }
    if (memory.length <= elapsed) memory.push(residentMiB(waggle.server.pid));
    await sleep(5);
  }
  const quarter = (n: number): number =>
    median(memory.slice(((n - 1) * memory.length) / 4, (n * memory.length) / 4));
  const reading = {
    value: quarter(4),
    halfway: quarter(2),
    offered,
    accepted: accepted / seconds,
    refused: refused / seconds,
    handled: handled / seconds,
  };
  await waggle.server.kill();
  return reading;
}

export const overload: Scenario = {
  unit: 'MiB',
  ours: (sandbox) => offer(sandbox, 60, (sustainable) => 2 * sustainable),
  baseline: (sandbox) => offer(sandbox, 20, (sustainable) => sustainable / 2),
};

export const soak: Scenario = {
  unit: 'MiB',
  ours: (sandbox) => offer(sandbox, 600, () => SOAK_RATE),
  baseline: (sandbox) => offer(sandbox, 120, () => SOAK_RATE),
};
