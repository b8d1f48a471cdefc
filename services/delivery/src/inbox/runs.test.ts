import { Run } from '@waggle/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ordinalsOf, Runs } from './runs.ts';

const single = (ordinal, priority, atMs) =>
  Run.create({
    first: ordinal,
    last: ordinal,
    priority,
    weight: 4096,
    fromMs: atMs,
    untilMs: atMs,
  });

test('runs behave as a plain map of ordinals', () => {
  const add = fc.record({
    gap: fc.constantFrom(1, 1, 1, 3),
    priority: fc.constantFrom(1, 2, 2, 2, 3),
    wait: fc.nat(700),
  });
  const remove = fc.record({ first: fc.nat(60), length: fc.nat(8) });
  fc.assert(
    fc.property(fc.array(fc.oneof(add, add, remove), { maxLength: 80, size: 'max' }), (steps) => {
      const runs = new Runs();
      const model = new Map();
      let ordinal = 0;
      let now = 0;
      for (const step of steps) {
        if ('gap' in step) {
          ordinal += step.gap;
          now += step.wait;
          runs.append(single(ordinal, step.priority, now));
          model.set(ordinal, { priority: step.priority, now });
        } else {
          const gone = [...model.keys()].filter(
            (o) => o >= step.first && o <= step.first + step.length,
          );
          expect(ordinalsOf(runs.remove(step.first, step.first + step.length))).toEqual(gone);
          for (const o of gone) model.delete(o);
          expect(runs.after(step.first)?.ordinal).toBe(
            [...model.keys()].find((o) => o > step.first),
          );
        }
        expect(ordinalsOf(runs.list)).toEqual([...model.keys()]);
        expect(runs.size).toBe(model.size);
        expect(runs.priority).toBe(
          Math.max(1, ...[...model.values()].map(({ priority }) => priority)),
        );
      }
      for (const [o, message] of model) {
        const [run] = runs.within(o, o);
        expect(run.priority).toBe(message.priority);
        expect(run.fromMs <= message.now && message.now <= run.untilMs).toBe(true);
      }
    }),
    { seed: 3, numRuns: 300 },
  );
});

test('a backlog of a million, one a second, takes under two hundred runs', () => {
  const runs = new Runs();
  for (let ordinal = 1; ordinal <= 1_000_000; ordinal++)
    runs.append(single(ordinal, 2, ordinal * 1000));
  expect(runs.size).toBe(1_000_000);
  expect(runs.list.length).toBeLessThan(200);
});
