import { keyedMessageId } from '@waggle/model';
import { expect, test } from 'vitest';
import { KEY_WINDOW_MS, SeenIds, WINDOW_SIZE } from './seen-ids.ts';

const id = (n) => keyedMessageId('0123456789abcdef', 'alice', String(n));
const empty = () => new SeenIds({ keys: [], requests: [] });

test('a key is remembered for the whole window, across a checkpoint, and then let go', () => {
  const seen = empty();
  seen.add(id(1), true, 0);
  seen.add(id(2), true, 59_000);
  const restored = new SeenIds(seen.snapshot());
  expect(restored.has(id(2), true, 59_000 + KEY_WINDOW_MS)).toBe(true);
  expect(restored.has(id(1), true, KEY_WINDOW_MS + 120_000)).toBe(false);
  expect(restored.size).toBe(0);
});

test('it holds the last 100,000 of each sort and little more, and traffic cannot push out a key', () => {
  const seen = empty();
  seen.add(id('key'), true, 0);
  for (let n = 0; n < 1.5 * WINDOW_SIZE; n++) seen.add(id(n), false, 0);
  expect(seen.has(id(WINDOW_SIZE / 2), false, 0)).toBe(true);
  expect(seen.has(id('key'), true, 0)).toBe(true);
  const restored = new SeenIds(seen.snapshot());
  for (let n = 0; n < 1.6 * WINDOW_SIZE; n += 997)
    expect(restored.has(id(n), false, 0)).toBe(
      n >= 1.5 * WINDOW_SIZE - seen.size + 1 && n < 1.5 * WINDOW_SIZE,
    );
  expect(seen.size).toBeLessThanOrEqual(1.02 * WINDOW_SIZE);
});
