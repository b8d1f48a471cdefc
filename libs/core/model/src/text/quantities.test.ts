import { expect, test } from 'vitest';
import { formatDuration, formatSize, parseDuration, parseSize } from './quantities.ts';

test('durations need their unit', () => {
  const read = ['500ms', '60s', '1.5m', '1h30m', '30d', '0'].map(parseDuration);
  expect(read).toEqual([500, 60_000, 90_000, 5_400_000, 2_592_000_000, 0]);
  for (const bad of ['', '60', '-1s', '1 s', 's', '1x', '1,5s'])
    expect(parseDuration(bad)).toBeUndefined();
  expect([0, 999, 90_000].map(formatDuration)).toEqual(['0ms', '999ms', '1m']);
});

test('sizes are decimal or binary, as written', () => {
  expect(['100', '5MB', '5MiB', '1.5 GiB'].map(parseSize)).toEqual([
    100,
    5e6,
    5 * 2 ** 20,
    1.5 * 2 ** 30,
  ]);
  expect(parseSize('lots')).toBeUndefined();
  expect([0, 1536, 2 ** 30].map(formatSize)).toEqual(['0 B', '1.5 KiB', '1 GiB']);
});
