/** Each of the original's known weaknesses that is the library's to answer. The others are in test/jobs/rounds.test.ts. */
import { generateText, stepCountIs } from 'ai';
import { MockLanguageModelV3 } from 'ai/test';
import { expect, test, vi } from 'vitest';
import * as b from './index.ts';

const names = (count: number, prefix = 'f') =>
  Array.from({ length: count }, (_, i) => `${prefix}${i}`);
const lowest = (count: number) => 2n ** BigInt(count) - 1n;

/** The original's decision and ours, for so many voters on each mask. */
function decide(features: number, ...blocs: [number, bigint][]) {
  const messages = blocs
    .flatMap(([count, mask]) => Array<bigint>(count).fill(mask))
    .map((mask, id) => b.BitmaskMessage.now(mask, id, 0));
  const tally = new b.Tally();
  tally.add(b.packFrames(messages));
  const ours = b.scoreConsensus(
    { counts: tally.counts(), voters: tally.voters },
    names(features).map((name, bit) => [name, bit]),
  );
  return [new b.Arbiter().scoreMessages(messages).decision, ours.decision];
}

test('one voter among many upgrades nothing', () => {
  expect(decide(56, [1000, lowest(4)])).toEqual(['SYNTHESIZE', 'REJECT']);
  expect(decide(56, [999, lowest(4)], [1, lowest(56)])).toEqual(['EXECUTE', 'REJECT']);
  expect(decide(56, [999, 0n], [1, lowest(56)])).toEqual(['SYNTHESIZE', 'REJECT']);
});

test('one voter among many downgrades nothing', () => {
  expect(decide(20, [999, lowest(16)], [1, lowest(17)])).toEqual(['SYNTHESIZE', 'EXECUTE']);
  expect(decide(6, [999, lowest(4)], [1, lowest(5)])).toEqual(['REJECT', 'EXECUTE']);
  for (const more of [499, 500])
    expect(decide(20, [1000 - more, lowest(11)], [more, lowest(12)])[1]).toBe('EXECUTE');
});

test('one emergency still vetoes, and a three-feature schema can execute', () => {
  expect(decide(3, [999, lowest(3)], [1, 1n << 60n])).toEqual(['REJECT', 'REJECT']);
  expect(decide(3, [10, lowest(3)])).toEqual(['SYNTHESIZE', 'EXECUTE']);
});

test('an emergency with no bit is not lost', () => {
  const session = new b.CoordinationSession({
    features: [...names(56), ...names(9, 'EMERGENCY_')],
  });
  session.report('a', [...names(56), 'EMERGENCY_8']);
  expect(session.decide()).toMatchObject({
    decision: 'REJECT',
    result: { hasEmergency: true },
    aggregatedFeatures: expect.arrayContaining(['EMERGENCY_8']),
  });
  session.report('a', names(56));
  expect(session.decide().decision).toBe('EXECUTE');
  const crowded = new b.SharedCognition({ schema: { maxFeatures: 20 } });
  expect(crowded.processSwarmTick([names(20), ['EMERGENCY_fire']]).decision).toBe('REJECT');
  expect(b.encode(['EMERGENCY_x', 'y'], new Map())).toEqual({
    mask: 0n,
    mapped: 0,
    unmapped: 2,
    unmappedEmergencies: ['EMERGENCY_x'],
  });

  const misplaced = {
    version: 1,
    entries: [['EMERGENCY_x', 3]] as [string, number][],
    emergencyPrefix: 'EMERGENCY_',
    emergencyFeatures: [],
  };
  expect(() =>
    new b.SchemaManager().importSchema({ ...misplaced, fingerprint: b.fingerprintOf(misplaced) }),
  ).toThrow(/veto nothing/);
});

test('two names never share a vote', () => {
  const session = new b.CoordinationSession({ features: ['go', 'EMERGENCY_stop'] });
  session.report('costarring', ['EMERGENCY_stop']);
  session.report('liquid', ['go']);
  expect(session.peek()).toMatchObject({
    aggregatedFeatures: ['go', 'EMERGENCY_stop'],
    confidence: new Map([
      [56, 0.5],
      [0, 0.5],
    ]),
  });
  session.report('costarring', ['go']);
  expect(session.decide().confidence).toEqual(new Map([[0, 1]]));
});

test("a session's own votes outlast a change of its schema, and weights by name outlast a prune", () => {
  const session = new b.CoordinationSession({
    features: ['z', 'a'],
    coordinatorConfig: { staleMessagePolicy: 'drop' },
  });
  session.report('one', ['a']);
  session.schema.prune();
  expect(session.report('two', ['a']).accepted).toBe(true);
  expect(session.decide().aggregatedFeatures).toEqual(['a']);
  const { features } = b.scoreConsensus({ counts: [2], voters: 2 }, session.schema.featureToBit, {
    weights: new Map([['a', 9]]),
  });
  expect(features[0]).toMatchObject({ name: 'a', weight: 9, counted: true });
});

test('a slow process drops nobody from a tick, and a late emergency is reported and vetoes', () => {
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 20));
  try {
    const tick = new b.SharedCognition().processSwarmTick([...Array(99).fill(['a']), ['last']]);
    expect(tick.activeFeatures).toEqual(['a', 'last']);
    const session = new b.CoordinationSession({ features: ['EMERGENCY_x'] });
    session.startRound();
    expect(session.report('a', ['EMERGENCY_x']).accepted).toBe(false);
    expect(session.coordinator.peekAggregate().droppedEmergencies).toMatchObject([
      { reason: 'deadline' },
    ]);
    expect(session.decide()).toMatchObject({
      result: { hasEmergency: true },
      aggregatedFeatures: ['EMERGENCY_x'],
    });
  } finally {
    clock.mockRestore();
  }
});

test('the Vercel AI SDK runs the tools, and looking does not end the round', async () => {
  const logs: string[] = [];
  const session = new b.CoordinationSession({
    features: ['up'],
    onLog: ({ agentId, type }) => logs.push(`${agentId} ${type}`),
  });
  const calls = [
    ['reportObservation', '{"features":"up"}'],
    ['reportObservation', '{"features":["up"],"agentName":"forged"}'],
    ['getConsensus', '{}'],
    ['requestDecision', '{}'],
  ];
  const model = new MockLanguageModelV3({
    async doGenerate() {
      const [toolName = '', input = ''] = calls.shift() ?? [];
      const usage = { inputTokens: {}, outputTokens: {} };
      return {
        content: [{ type: 'tool-call', toolCallId: String(calls.length), toolName, input }],
        finishReason: { unified: 'tool-calls' },
        usage,
        warnings: [],
      } as never;
    },
  });
  const { steps } = await generateText({
    model,
    prompt: 'Vote.',
    tools: b.createCoordinationTools(session, { agentName: 'me' }),
    stopWhen: stepCountIs(4),
  });
  expect(model.doGenerateCalls[0]?.tools?.[0]).toMatchObject({
    inputSchema: { required: ['features'] },
  });
  expect(steps.map(({ toolResults }) => toolResults[0]?.output)).toMatchObject([
    undefined,
    { accepted: true },
    { support: { up: 1 } },
    { support: { up: 1 } },
  ]);
  expect(logs).toEqual(['me observation', 'system decision']);
});
