import { randomInt } from 'node:crypto';
import { BitmaskMessage, packFrames, setBit, Tally } from 'waggle-bus/bitmask';
import { plainTally } from './plain-tally.ts';
import type { Reading, Scenario } from './scenario.ts';

const FOR_MS = 500;

/** Frames in, 64 counts out, from nothing each time. Each vote has up to eight of the 56 regular bits. */
function votesASecond(count: (frames: Uint8Array) => ArrayLike<number>, voters: number): number {
  const vote = (seat: number): BitmaskMessage =>
    BitmaskMessage.now(Array.from({ length: 8 }, () => randomInt(56)).reduce(setBit, 0n), seat, 1);
  const frames = packFrames(Array.from({ length: voters }, (_, seat) => vote(seat)));
  const rate = (): number => {
    const started = performance.now();
    let votes = 0;
    while (performance.now() - started < FOR_MS) votes += count(frames).length && voters;
    return (1000 * votes) / (performance.now() - started);
  };
  rate();
  return rate();
}

async function measure(count: (frames: Uint8Array) => ArrayLike<number>): Promise<Reading> {
  return {
    value: votesASecond(count, 1000),
    at10000: votesASecond(count, 10_000),
    at100000: votesASecond(count, 100_000),
  };
}

function tuned(frames: Uint8Array): Uint32Array {
  const tally = new Tally(frames.length / 24);
  tally.add(frames, 1);
  return tally.counts();
}

export const tally: Scenario = {
  unit: 'votes/s',
  ours: () => measure(tuned),
  baseline: () => measure((frames) => plainTally(frames, 1).counts),
};
