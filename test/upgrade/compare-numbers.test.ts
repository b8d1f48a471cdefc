import { expect, test } from 'vitest';
import { compareNumbers } from './compare-numbers.ts';

test.each([
  [[0, 1, 2], {}],
  [[0, 1], { lost: ['q: no 2'] }],
  [[0, 1, 1, 2], { duplicated: ['q: an extra 1'] }],
  [[0, 1, 2, 3], { duplicated: ['q: an extra 3'] }],
  [[0, 2, 1], { reordered: ['q: 1 after 2'] }],
])('of three numbers sent, %j gives %j', (numbers, expected) => {
  const findings = { lost: [], duplicated: [], reordered: [] };
  compareNumbers('q', numbers, 3, findings);
  expect(findings).toEqual({ lost: [], duplicated: [], reordered: [], ...expected });
});
