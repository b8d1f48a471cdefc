import { readFileSync } from 'node:fs';
import { expect, type TestContext, test } from 'vitest';
import { sharedData } from '../../../../test/harness/vitest.ts';
import {
  Arbiter,
  BitmaskMessage,
  Coordinator,
  createFinancialArbiter,
  createRoboticArbiter,
  hashAgentName,
  SchemaManager,
  Tally,
} from './index.ts';

const PRESETS = {
  default: () => new Arbiter(),
  financial: createFinancialArbiter,
  robotic: createRoboticArbiter,
};

function vectors(context: TestContext, kind: string) {
  const revive = (key: string, value: unknown) =>
    /mask$/i.test(key)
      ? BigInt(value as string)
      : key === 'confidence'
        ? new Map(value as [])
        : value;
  const cases = JSON.parse(
    readFileSync(sharedData(context, 'bitmask/vectors.json'), 'utf8'),
    revive,
  )[kind];
  expect(cases.length).toBeGreaterThan(0);
  return cases;
}

test("the original's bytes", (context) => {
  for (const { hex, ...fields } of vectors(context, 'wire')) {
    expect(Buffer.from(new BitmaskMessage(fields).serialize()).toString('hex')).toBe(hex);
    expect({ ...BitmaskMessage.deserialize(Buffer.from(hex, 'hex')) }).toEqual(fields);
  }
});

test("the original's agent ids", (context) => {
  for (const [name, id] of vectors(context, 'agentIds')) expect(hashAgentName(name)).toBe(id);
});

test("the original's schemas and fingerprints", (context) => {
  for (const { config, register, bits, before, activations, prune, after } of vectors(
    context,
    'schemas',
  )) {
    const schema = new SchemaManager(config);
    expect(register.map((name: string) => schema.register(name))).toEqual(bits);
    expect(JSON.stringify(schema.exportSchema())).toBe(JSON.stringify(before));
    schema.recordActivations(activations);
    expect(schema.prune()).toEqual(prune);
    expect(schema.exportSchema()).toEqual(after);
    const replica = new SchemaManager();
    replica.importSchema(after);
    expect(replica.fingerprint).toBe(after.fingerprint);
  }
});

test("the original's rounds, to the last digit, by both ways of counting", (context) => {
  for (const { preset, config, frames, accepted, aggregate, result } of vectors(
    context,
    'rounds',
  )) {
    const coordinator = new Coordinator(config);
    expect(
      frames.map((hex: string) =>
        coordinator.receive(BitmaskMessage.deserialize(Buffer.from(hex, 'hex'))),
      ),
    ).toEqual(accepted);
    const ours = coordinator.aggregate();
    expect({ ...ours, confidence: [...ours.confidence] }).toMatchObject({
      ...aggregate,
      confidence: [...aggregate.confidence],
    });
    expect(PRESETS[preset]().score(ours.aggregatedMask, ours.confidence)).toMatchObject(result);

    const tally = new Tally();
    expect(
      tally.add(
        Buffer.from(frames.join(''), 'hex'),
        config.staleMessagePolicy === 'drop' ? config.schemaVersion : undefined,
      ),
    ).toBe(aggregate.droppedStaleMessages);
    expect(
      new Map(
        [...tally.counts().entries()].flatMap(([bit, votes]) =>
          votes ? [[bit, votes / tally.voters]] : [],
        ),
      ),
    ).toEqual(aggregate.confidence);
  }
});

test("the original's strategies", (context) => {
  for (const { preset, candidates, result } of vectors(context, 'strategies'))
    expect(PRESETS[preset]().scoreStrategies(candidates)).toStrictEqual(result);
});
