/**
 * What 100,000 parked turns cost: in memory, and in the rate of the `answers` workload beside them.
 * The baseline's turns store the same step and then end, so it has as many conversations and has made
 * about as much garbage. Each figure in MiB is the growth from before the first of those turns.
 */

import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Child } from '../harness/child.ts';
import type { Sandbox } from '../harness/sandbox.ts';
import type { SingleProcess } from '../harness/single-process.ts';
import { inFlight } from '../harness/until.ts';
import { bodyOf } from './body.ts';
import { Load } from './calls/load.ts';
import { measureRate, WARM_UP_MS } from './calls/scenarios.ts';
import { waggle } from './calls/waggle.ts';
import { createAgent } from './create-agent.ts';
import { residentMiB } from './memory.ts';
import type { Reading, Scenario } from './scenario.ts';

/** scripts/bench.ts bundles it next to the bundle that this file is in. */
const AGENT_PROGRAM = join(import.meta.dirname, 'bench-parked-agent.mjs');
const TURNS = 100_000;
const SENDS_IN_FLIGHT = 128;
/** Long enough for the last turn to be parked, and for an idle Node process to give memory back. */
const REST_MS = 30_000;

async function besideTurns(sandbox: Sandbox, areParked: boolean): Promise<Reading> {
  let bus!: SingleProcess;
  const onBus = (started: SingleProcess): void => {
    bus = started;
  };
  const load = await Load.start(sandbox, waggle({ onBus }), 'answers');
  await load.flood(WARM_UP_MS);

  await bus.addAgents('requester', 'sleeper');
  const command = [process.execPath, '--expose-gc', AGENT_PROGRAM, String(TURNS)];
  const agent = new Child(sandbox, areParked ? [...command, '1d'] : command, {
    env: { WAGGLE_URL: bus.url, WAGGLE_KEY: bus.home.readKey('sleeper') },
  });
  await agent.says(/ready/);
  const requester = createAgent(bus, 'requester');
  await requester.start();

  const before = await memoryAtRest(bus, agent, 1);
  await inFlight(SENDS_IN_FLIGHT, TURNS, (i) =>
    requester.send({ to: 'sleeper', thread: `parked-${i}` }, bodyOf(i)),
  );
  await agent.says(/all have begun/, 'stdout', 1_800_000);
  const after = await memoryAtRest(bus, agent, 2);
  await checkParked(bus, areParked ? TURNS : 0);

  const growth = Object.entries(after).map(([name, mib]) => [name, mib - (before[name] ?? 0)]);
  return { ...(await measureRate(load)), ...Object.fromEntries(growth) };
}

/** `report` counts the calls for this agent, from 1. */
async function memoryAtRest(
  bus: SingleProcess,
  agent: Child,
  report: number,
): Promise<Record<string, number>> {
  await sleep(REST_MS);
  const resident = {
    servicesMiB: residentMiB(bus.server.pid),
    brokerMiB: residentMiB(bus.brokerPid ?? Number.NaN),
    agentMiB: residentMiB(agent.pid),
  };
  agent.process.kill('SIGUSR2');
  const [, bytes] = await agent.says(new RegExp(`heap ${report}: (\\d+) bytes`));
  return { ...resident, agentHeapMiB: Number(bytes) / 2 ** 20 };
}

/** The package exports no list of waiting turns, so this is the gRPC call. */
async function checkParked(bus: SingleProcess, expected: number): Promise<void> {
  const { turns, total } = await bus.as('user').waiting.listWaitingTurns({ limit: 1000 });
  if (total !== expected) throw new Error(`${total} turns are waiting, and not ${expected}.`);
  if (turns.some(({ parked }) => !parked)) throw new Error('A waiting turn is not parked.');
}

export const parked: Scenario = {
  unit: 'answers/s',
  ours: (sandbox) => besideTurns(sandbox, true),
  baseline: (sandbox) => besideTurns(sandbox, false),
};
