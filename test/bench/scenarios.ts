import { backlog } from './backlog.ts';
import { bullmqQueue } from './bullmq-queue.ts';
import { CALL_SCENARIOS, CALL_VARIANTS } from './calls/scenarios.ts';
import { overload, soak } from './endurance.ts';
import { growth } from './growth.ts';
import { jetstreamQueue } from './jetstream-queue.ts';
import { parked } from './parked.ts';
import { round } from './round.ts';
import { saga } from './saga.ts';
import { scale } from './scale.ts';
import { scan } from './scan.ts';
import type { Scenario } from './scenario.ts';
import { sdkMemory } from './sdk-memory.ts';
import { cli, restart, up } from './start-up.ts';
import { takeover } from './takeover.ts';
import { tally } from './tally.ts';
import { waggleQueue } from './waggle-queue.ts';
import { latency, type OpenQueue, throughput } from './workloads.ts';

function againstBullmq(
  unit: string,
  workload: (open: OpenQueue) => ReturnType<Scenario['ours']>,
  fsync: boolean,
): Scenario {
  return {
    unit,
    ours: (sandbox) => workload((events) => waggleQueue(sandbox, fsync, events)),
    baseline: (sandbox) => workload((events) => bullmqQueue(sandbox, fsync, events)),
  };
}

const USUAL: [string, Scenario][] = [
  ...CALL_SCENARIOS,
  ['throughput', againstBullmq('messages/s', throughput, false)],
  ['throughput-fsync', againstBullmq('messages/s', throughput, true)],
  ['latency', againstBullmq('ms', latency, true)],
  [
    'jetstream',
    {
      ...againstBullmq('messages/s', throughput, false),
      baseline: (sandbox) => throughput((events) => jetstreamQueue(sandbox, events)),
    },
  ],
  ['cli', cli],
  ['up', up],
  ['failover', takeover('kill')],
  ['handover', takeover('stop')],
  ['scan', scan],
  ['tally', tally],
  ['round', round],
  ['saga', saga],
];

/** These run only when they are named, because most take minutes. */
const NAMED_ONLY: [string, Scenario][] = [
  ...CALL_VARIANTS,
  ['sdk-memory', sdkMemory],
  ['parked', parked],
  ['scale', scale],
  ['backlog', backlog],
  ['restart', restart],
  ['overload', overload],
  ['soak', soak],
  ['growth', growth],
];

export const SCENARIOS: ReadonlyMap<string, Scenario> = new Map([...USUAL, ...NAMED_ONLY]);

export const DEFAULT_NAMES = USUAL.map(([name]) => name);
