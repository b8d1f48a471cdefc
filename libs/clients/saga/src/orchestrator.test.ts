import fc from 'fast-check';
import Original from 'queue-orchestrator';
import { expect, test } from 'vitest';
import { Orchestrator } from './index.ts';

const behaviour = fc.record({
  how: fc.constantFrom('missing', 'not a function', 'return', 'resolve', 'throw', 'reject', 'add'),
  value: fc.constantFrom(1, undefined, null, false, 'text', { success: false }, new Error('oops')),
});
const task = fc.record({
  run: behaviour,
  reverse: behaviour,
  shape: fc.constantFrom(
    {},
    { options: {} },
    { options: { break: true } },
    { options: { break: true } },
    { options: { break: 1 } },
    { break: true },
  ),
});

async function play(
  Kind: typeof Orchestrator,
  plan: fc.UnboxArbitrary<typeof task>[],
  asList: boolean,
) {
  const orchestrator = new Kind();
  const calls: unknown[] = [];
  const callback = (label: string, { how, value }: fc.UnboxArbitrary<typeof behaviour>) => {
    if (how === 'missing' || how === 'not a function')
      return how === 'missing' ? undefined : 'text';
    return (...args: unknown[]) => {
      calls.push([label, args]);
      if (how === 'add' && orchestrator.tasks.length < 20)
        orchestrator.add({ run: () => `added by ${label}` });
      if (how === 'throw') throw value;
      return how === 'reject'
        ? Promise.reject(value)
        : how === 'resolve'
          ? Promise.resolve(value)
          : value;
    };
  };
  const tasks = plan.map(({ run, reverse, shape }, i) => ({
    ...shape,
    run: callback(`run ${i}`, run),
    reverse: callback(`reverse ${i}`, reverse),
  }));
  const added = asList
    ? [orchestrator.add(tasks as never)]
    : tasks.map((one) => orchestrator.add(one as never));
  // As entries, so that the order of the keys counts too.
  const run = async () => (await orchestrator.start()).map((outcome) => Object.entries(outcome));
  return {
    added,
    first: await run(),
    second: await run(),
    calls,
    count: orchestrator.tasks.length,
  };
}

test('it gives what queue-orchestrator gives, and calls the same things in the same order', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(task, { maxLength: 8 }), fc.boolean(), async (plan, asList) => {
      expect(await play(Orchestrator, plan, asList)).toStrictEqual(
        await play(Original, plan, asList),
      );
    }),
    { seed: 106, numRuns: 2000 },
  );
});

test.each([Original, Orchestrator])(
  '%o refuses null and a first argument that is no list, and discards one that is',
  (Kind) => {
    expect(() => new Kind().add(null)).toThrow();
    expect(() => new Kind('tasks')).toThrow();
    expect(new Kind([{}], { name: 'n' }).tasks).toEqual([]);
  },
);
