import { expect, test } from 'vitest';
import { check, checkReplies, noFindings } from './checker.ts';
import { checkWaiting } from './waiting-checker.ts';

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

/** Three requests, of which the second has no reply. A crash made the first one's step run again. */
function soundWaiting() {
  const reply = (number, questions, more) => ({
    request: `w/${number}`,
    turns: number + 1,
    values: {
      plan: 'p',
      winner: 'hare',
      'first note': 'a',
      'second note': 'b',
      finish: 'f',
      ...Object.fromEntries(questions.map((i) => [`answer ${i}`, `w/${number}/${i} x`])),
      ...more,
    },
  });
  const replies = [
    reply(0, [0], { decision: 'true customer w/0' }),
    reply(2, [0, 1, 2], { decision: 'false customer w/2', detail: 'detail of w/2' }),
  ];
  const notes = ['w/0', 'w/2'].flatMap((name) => [`first note ${name}`, `second note ${name}`]);
  return {
    threads: [{ thread: 'w', requested: 3, replies, sends: [...notes, 'which w/2'] }],
    observations: [
      { type: 'ran', turn: 'w/0', step: 'plan', key: 'k', atMs: 1 },
      { type: 'ran', turn: 'w/0', step: 'plan', key: 'k', atMs: 2 },
      { type: 'given', turn: 'w/0', step: 'plan', value: 'p', atMs: 3 },
      { type: 'received', turn: 'w/0/0', messageId: 'q', atMs: 4 },
      { type: 'received', turn: 'w/0/0', messageId: 'q', atMs: 5 },
      { type: 'given', turn: 'w/0/0', step: 'work', value: 'x', atMs: 6 },
      { type: 'given', turn: 'w/0', step: 'plan', value: 'p', atMs: 7 },
    ],
    openWaits: [],
  };
}

function judgeWaiting(history) {
  const findings = noFindings();
  checkWaiting(history, findings);
  return findings;
}

test('sound turns that wait pass, with a step that ran again before it was stored', () => {
  expect(judgeWaiting(soundWaiting())).toEqual(noFindings());
});

const observed = (i, change) => (h) => Object.assign(h.observations[i], change);
const replied = (i, change) => (h) => Object.assign(h.threads[0].replies[i], change);
const valued = (i, change) => (h) => Object.assign(h.threads[0].replies[i].values, change);

test.each([
  ['duplicated', /plan ran after its result was given/, observed(1, { atMs: 4 })],
  ['duplicated', /plan had two keys/, observed(1, { key: 'other' })],
  ['duplicated', /plan gave p, and then other/, observed(6, { value: 'other' })],
  ['duplicated', /w\/0\/0 was sent twice/, observed(4, { messageId: 'other' })],
  ['duplicated', /which w\/2 was sent twice/, (h) => h.threads[0].sends.push('which w/2')],
  ['lost', /which w\/2 is not stored/, (h) => h.threads[0].sends.pop()],
  ['lost', /a sleep was left hanging/, (h) => h.openWaits.push('a sleep')],
  ['lost', /w\/2 has no final reply/, (h) => h.threads[0].replies.pop()],
  ['duplicated', /two final replies/, ({ threads: [t] }) => t.replies.push(t.replies[1])],
  ['reordered', /w\/0 was answered after 2/, (h) => h.threads[0].replies.reverse()],
  ['lost', /other for plan, and not p/, valued(0, { plan: 'other' })],
  ['lost', /undefined for finish/, valued(0, { finish: undefined })],
  ['lost', /y for answer 0/, valued(0, { 'answer 0': 'w/0/0 y' })],
  ['lost', /for answer 1/, valued(1, { 'answer 1': 'w/2/0 x' })],
  ['lost', /for decision/, valued(1, { decision: 'true customer w/2' })],
  ['lost', /for detail/, valued(1, { detail: 'w/3' })],
  ['lost', /is turn 3, and its session counted 2/, replied(1, { turns: 2 })],
  ['duplicated', /is turn 3, and its session counted 4/, replied(1, { turns: 4 })],
])('doctored turns that wait are caught as %s: %s', (kind, finding, doctor) => {
  const history = soundWaiting();
  doctor(history);
  expect(judgeWaiting(history)[kind]).toEqual([expect.stringMatching(finding)]);
});
