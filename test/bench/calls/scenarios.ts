/**
 * One caller and ten workers, on 200 ordered keys, with fsync first. Each phase lasts a fixed time,
 * so a run takes as long for a slow system as for a fast one.
 */

import { median, percentile, type Reading, type Scenario, type Side } from '../scenario.ts';
import { bullmq } from './bullmq.ts';
import { groupmq } from './groupmq.ts';
import { Load } from './load.ts';
import { restate } from './restate.ts';
import type { CallKind, StartSystem } from './system.ts';
import { type Variant, waggle } from './waggle.ts';

export const WARM_UP_MS = 3000;
/** After the flood that warms the code, single calls go untimed for this long while its work ends. */
const SETTLE_MS = 1000;
const MEASURED_MS = 7000;

interface Measurement {
  readonly unit: string;
  side(system: StartSystem): Side;
}

/** Calls a second, after a warm-up. */
export async function measureRate(load: Load): Promise<Reading> {
  await load.flood(WARM_UP_MS);
  const { times, elapsedMs } = await load.flood(MEASURED_MS);
  return { value: (1000 * times.length) / elapsedMs, p99: percentile(times, 0.99) };
}

function rate(kind: CallKind, unit: string): Measurement {
  return {
    unit,
    side: (system) => async (sandbox) => measureRate(await Load.start(sandbox, system, kind)),
  };
}

function latency(kind: CallKind): Measurement {
  return {
    unit: 'ms',
    side: (system) => async (sandbox) => {
      const load = await Load.start(sandbox, system, kind);
      await load.flood(WARM_UP_MS);
      await load.oneAtATime(SETTLE_MS);
      const { times } = await load.oneAtATime(MEASURED_MS);
      return { value: median(times), p99: percentile(times, 0.99) };
    },
  };
}

const MEASUREMENTS = {
  'one-way': rate('one-way', 'messages/s'),
  'one-way-latency': latency('one-way'),
  answers: rate('answers', 'answers/s'),
  'answer-latency': latency('answers'),
};
type Name = keyof typeof MEASUREMENTS;
const NAMES = Object.keys(MEASUREMENTS) as Name[];

function againstPeers(
  name: Name,
  baseline: StartSystem,
  others: Record<string, StartSystem>,
): [string, Scenario] {
  const { unit, side } = MEASUREMENTS[name];
  const beside = Object.entries(others).map(([peer, system]) => [peer, side(system)] as const);
  return [
    name,
    { unit, ours: side(waggle()), baseline: side(baseline), beside: Object.fromEntries(beside) },
  ];
}

function againstPlain(name: Name, suffix: string, variant: Variant): [string, Scenario] {
  const { unit, side } = MEASUREMENTS[name];
  return [`${name}-${suffix}`, { unit, ours: side(waggle(variant)), baseline: side(waggle()) }];
}

/** The queues have no steps, so only Restate can run these programs. */
function againstRestate(kind: CallKind): [string, Scenario] {
  const { unit, side } = rate(kind, 'answers/s');
  return [kind, { unit, ours: side(waggle()), baseline: side(restate) }];
}

export const CALL_SCENARIOS = [
  againstPeers('one-way', bullmq, { groupmq }),
  againstPeers('one-way-latency', bullmq, { groupmq }),
  againstPeers('answers', restate, { bullmq }),
  againstPeers('answer-latency', restate, { bullmq }),
  againstRestate('ask'),
  againstRestate('steps'),
];

/** The baseline of each is Waggle's plain run, so that the ratio is the variant's cost. */
export const CALL_VARIANTS = [
  ...NAMES.map((name) => againstPlain(name, 'sessions', { sessions: true })),
  ...NAMES.map((name) => againstPlain(name, 'history', { history: 10_000 })),
  ...NAMES.map((name) => againstPlain(name, 'reading', { reading: true })),
  againstPlain('answers', 'replicas', { replicas: true }),
];
