import fc from 'fast-check';
import { expect, test } from 'vitest';
import { plainTally } from '../../../../test/bench/plain-tally.ts';
import * as b from './index.ts';

const holds = (property: fc.IProperty<never>, numRuns = 300) =>
  fc.assert(property, { seed: 56, numRuns });
const mask = fc.bigInt(0n, 2n ** 64n - 1n);
const bit = fc.integer({ min: 0, max: 63 });
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });

test('setting or clearing a bit changes that bit alone', () => {
  holds(
    fc.property(mask, bit, (m, k) => {
      expect([b.testBit(b.setBit(m, k), k), b.testBit(b.clearBit(m, k), k)]).toEqual([true, false]);
      expect(b.activeBits(b.delta(b.setBit(m, k), b.clearBit(m, k)))).toEqual([k]);
      expect(b.activeBits(m).reduce(b.setBit, b.empty())).toBe(m);
      expect(b.hasEmergency(m)).toBe(b.activeBits(m).some((one) => one >= 56));
    }),
  );
  for (const position of [-1, 64, 0.5, Number.NaN])
    expect(() => b.setBit(0n, position)).toThrow(RangeError);
});

test('merge and intersect are a lattice, and distance is a metric', () => {
  holds(
    fc.property(mask, mask, mask, (x, y, z) => {
      expect(b.intersect(x, b.merge(y, z))).toBe(b.merge(b.intersect(x, y), b.intersect(z, x)));
      expect(b.merge(x, b.intersect(x, y))).toBe(x);
      expect(b.popcount(b.merge(x, y)) + b.popcount(b.intersect(x, y))).toBe(
        b.popcount(x) + b.popcount(y),
      );
      expect(b.delta(x, b.delta(x, y))).toBe(y);
      expect(b.hammingDistance(x, z)).toBeLessThanOrEqual(
        b.hammingDistance(x, y) + b.hammingDistance(z, y),
      );
    }),
  );
});

test('masks, messages and envelopes come back from their bytes', () => {
  holds(
    fc.property(
      fc.record({ mask, agentId: uint32, schemaVersion: uint32, timestampMs: fc.maxSafeInteger() }),
      (fields) => {
        const message = new b.BitmaskMessage(fields);
        expect(b.fromBytes(message.toBytes())).toBe(b.fromBytes(b.toBytes(fields.mask)));
        expect(b.BitmaskMessage.deserialize(message.serialize())).toEqual(message);
        expect(b.decodeEnvelope(b.createEnvelope(message, 'f', 'r'), 'f')).toEqual(message);
      },
    ),
  );
  const fields = {
    mask: 0x8000000000000005n,
    agentId: 0x01020304,
    timestampMs: 1700000000000,
    schemaVersion: 7,
  };
  expect(Buffer.from(new b.BitmaskMessage(fields).toBytes()).toString('hex')).toBe(
    '0500000000000080040302010068e5cf8b01000007000000',
  );
  for (const bad of [
    { mask: -1n },
    { mask: 2n ** 64n },
    { mask: 1 },
    { agentId: 2 ** 32 },
    { agentId: 0.5 },
    { schemaVersion: -1 },
    { timestampMs: 2 ** 53 },
  ]) {
    expect(() => new b.BitmaskMessage({ ...fields, ...bad } as never)).toThrow(Object.keys(bad)[0]);
  }
  expect(() => b.BitmaskMessage.deserialize(new Uint8Array(25))).toThrow(/exactly 24/);
  expect(() => b.decodeEnvelope(b.createEnvelope(new b.BitmaskMessage(fields), 'f'), 'g')).toThrow(
    /mismatch/,
  );
});

test('the tuned tally equals a plain one, through re-votes, growth and full lanes', () => {
  const vote = fc.record({
    mask: fc.oneof(mask, fc.constant(2n ** 64n - 1n)),
    agentId: fc.oneof(uint32, fc.nat(40)),
    schemaVersion: fc.nat(1),
    timestampMs: fc.constant(0),
  });
  const tally = new b.Tally(1);
  holds(
    fc.property(fc.array(vote, { maxLength: 1500, size: 'max' }), fc.nat(7), (votes, offset) => {
      const frames = Buffer.concat([
        Buffer.alloc(offset),
        b.packFrames(votes.map((one) => new b.BitmaskMessage(one))),
      ]).subarray(offset);
      tally.clear();
      tally.add(frames, 1);
      expect({ voters: tally.voters, counts: [...tally.counts()] }).toEqual(plainTally(frames, 1));
    }),
    60,
  );
  const unanimous = new b.Tally();
  for (let id = 0; id < 70_000; id++) unanimous.set(id << 12, -1, -1);
  expect(new Set(unanimous.counts())).toEqual(new Set([70_000]));
});
