import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findEntry } from './find-entry.ts';
import { pageOf } from './subjects.ts';

function search(count, timeOf, wanted, hintMs) {
  const idOf = (ordinal, ms) =>
    `${'a'.repeat(16)}-${Math.floor(ms / 1000)
      .toString(32)
      .padStart(7, '0')}${String(ordinal).padStart(16, '0')}`;
  const pages = new Map();
  for (let ordinal = 1; ordinal <= count; ordinal++) {
    const entry = {
      ordinal,
      atMs: timeOf(ordinal),
      routing: { id: idOf(ordinal, ordinal === wanted ? hintMs : 0) },
    };
    (pages.get(pageOf(ordinal)) ?? pages.set(pageOf(ordinal), []).get(pageOf(ordinal))).push(entry);
  }
  let reads = 0;
  const ledger = {
    recentEntries: () => [pages.get(pageOf(count))],
    pageNumbers: async () => [...pages.keys()],
    page: async (_, page) => ++reads && pages.get(page),
    readPageQuickly: async (_, page) => ++reads && (pages.get(page) ?? []),
  };
  return findEntry(ledger, idOf(wanted, hintMs)).then((entry) => ({
    ordinal: entry?.ordinal,
    reads,
  }));
}

test('a message in a steady conversation is found with one read', async () => {
  expect(await search(10_000, (i) => 700 * i, 3000, 700 * 3000)).toEqual({
    ordinal: 3000,
    reads: 1,
  });
});

test('any message is found, however uneven the conversation and however wrong its time', async () => {
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 3000 }),
    fc.nat(),
    fc.constantFrom(0, 0.5, 1, 3),
    fc.option(fc.nat()),
    async (count, pick, power, wrong) => {
      const [wanted, timeOf] = [1 + (pick % count), (i) => Math.round(1000 * i ** power)];
      expect((await search(count, timeOf, wanted, wrong ?? timeOf(wanted))).ordinal).toBe(wanted);
    },
  );
  await fc.assert(property, { seed: 3 });
});
