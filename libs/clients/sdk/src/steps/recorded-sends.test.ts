import { expect, test } from 'vitest';
import { RecordedSends } from './recorded-sends.ts';

/** The keys of one run's sends. A step's result is given to the handler at each `null`. */
function keysOf(...bodies: (string | null)[]): string[] {
  const sends = new RecordedSends();
  return bodies.flatMap((body, i) => {
    if (body !== null) return sends.identify({ to: ['bob'], body }).key;
    sends.passed(`step ${i}`);
    return [];
  });
}

test("a send has the same key whether or not a race's loser has ended before it", () => {
  expect(keysOf('first', null, 'second')).toEqual(keysOf('first', 'second', null));
});

test('sends with the same content have different keys', () => {
  expect(new Set(keysOf('same', 'same', null, 'same')).size).toBe(3);
});
