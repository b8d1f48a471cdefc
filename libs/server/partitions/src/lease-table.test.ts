import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HeartbeatMonitor } from './heartbeat-monitor.ts';
import { beat, heldBy, keptBy } from './lease-table.ts';

/** One heartbeat of a replica that has already stopped work on whatever it should hand over. */
function heartbeat(table, me, partitions, { dead = [], leaving = false } = {}) {
  const surplus = table ? heldBy(table, me).filter((p) => !keptBy(table, me).includes(p)) : [];
  return beat(table, {
    me,
    partitions,
    dead: new Set(dead),
    released: new Set(surplus),
    leaving,
    nowMs: 0,
  });
}

test('whoever joins, leaves or dies, the partitions end up evenly spread, and epochs only rise', () => {
  const step = fc.tuple(
    fc.constantFrom('beat', 'beat', 'leave', 'die'),
    fc.constantFrom(...'abcde'),
  );
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 12 }),
      fc.array(step, { maxLength: 40 }),
      (partitions, steps) => {
        const live = new Set(['z']);
        const dead = new Set();
        let table = heartbeat(undefined, 'z', partitions);
        const run = (me, options) => {
          const next = heartbeat(table, me, partitions, { dead: [...dead], ...options });
          for (const [p, { replica, epoch }] of next.leases.entries()) {
            const before = table.leases[p];
            if (replica !== '' && replica !== before.replica)
              expect(epoch).toBeGreaterThan(before.epoch);
            else expect(epoch).toBeGreaterThanOrEqual(before.epoch);
            // Nothing is ever taken from another live replica.
            if (before.replica !== me && live.has(before.replica))
              expect(next.leases[p]).toEqual(before);
          }
          table = next;
        };
        for (const [what, me] of steps) {
          dead.delete(me);
          live.delete(me);
          if (what === 'beat') live.add(me);
          if (what === 'die') dead.add(me);
          else run(me, { leaving: what === 'leave' });
        }
        for (let round = 0; round < 3; round++) for (const me of live) run(me);

        const counts = [...live].map((me) => heldBy(table, me).length);
        expect(counts.reduce((a, b) => a + b)).toBe(partitions);
        expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
      },
    ),
    { seed: 2, numRuns: 500 },
  );
});

test('a replica is dead after a full lease of monitor, and an outage of the broker is not monitor', () => {
  const table = (count) => ({ heartbeats: new Map([['a', count]]), leases: [] });
  const watch = new HeartbeatMonitor(4000, 1500);
  expect(watch.observe(table(1), 0).size).toBe(0);
  expect(watch.observe(table(1), 60_000).size).toBe(0);
  expect(watch.observe(table(2), 61_000).size).toBe(0);
  for (const now of [62_000, 63_000, 64_000]) expect(watch.observe(table(2), now).size).toBe(0);
  expect([...watch.observe(table(2), 65_000)]).toEqual(['a']);
});
