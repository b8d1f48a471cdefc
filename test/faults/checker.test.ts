import { expect, test } from 'vitest';
import { check, checkReplies } from './checker.ts';

/** Four messages. The second turn's acknowledgement is lost, so it is rightly given again. */
function sound() {
  const turn = (numbers, startMs, confirmedMs) => ({
    thread: 't',
    numbers,
    startMs,
    endMs: startMs + 5,
    confirmedMs,
  });
  return {
    sends: [0, 1, 2, 3, 4].map((number) => ({ thread: 't', number, acknowledged: number < 4 })),
    turns: [
      turn([0], 10, 16),
      turn([1, 2], 20, undefined),
      turn([1, 2], 30, 36),
      turn([3], 40, 46),
    ],
    stored: new Map([['t', [0, 1, 2, 3]]]),
  };
}

test('a sound history passes, redelivery and an unacknowledged send included', () => {
  expect(check(sound())).toEqual({ lost: [], duplicated: [], reordered: [] });
});

test.each([
  ['lost', /does not store 4/, (h) => Object.assign(h.sends[4], { acknowledged: true })],
  ['lost', /never handed out 3/, (h) => h.turns.pop()],
  ['lost', /does not store 0/, (h) => h.stored.clear()],
  ['duplicated', /stores 1 twice/, (h) => h.stored.get('t').push(1)],
  ['duplicated', /1 after it was handled/, (h) => Object.assign(h.turns[1], { confirmedMs: 26 })],
  ['duplicated', /two valid leases/, (h) => Object.assign(h.turns[1], { endMs: 31 })],
  ['reordered', /stores 2 after 3/, (h) => h.stored.set('t', [0, 1, 3, 2])],
  [
    'reordered',
    /handed out 3 out of turn/,
    (h) => Object.assign(h.turns[3], { startMs: 17, endMs: 18 }),
  ],
  ['reordered', /handed out 2,1 out of turn/, (h) => h.turns[2].numbers.reverse()],
])('a doctored history is caught as %s: %s', (kind, finding, doctor) => {
  const history = sound();
  doctor(history);
  expect(check(history)[kind]).toContainEqual(expect.stringMatching(finding));
});

test.each([
  [[[0], [1, 2]], {}],
  [[[0], [2]], { lost: ['q has no final reply to 1'] }],
  [
    [
      [0, 1],
      [1, 2],
    ],
    { duplicated: ['q has two final replies to 1'] },
  ],
  [[[1], [0], [2]], { reordered: ['q answers 0 after 1'] }],
])('final replies of %j are judged', (replies, expected) => {
  const findings = check(sound());
  checkReplies([{ thread: 'q', asked: 3, replies }], findings);
  expect(findings).toEqual({ lost: [], duplicated: [], reordered: [], ...expected });
});
