import { Claim, Stage, TurnAction } from '@waggle/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ordinalsOf } from '../../services/delivery/src/inbox/runs.ts';
import { Simulation } from './simulation.ts';

const POLICY = { lease: 1000, maxAttempts: 3, backoff: 100, maxBackoff: 400 };
const AGENTS = ['a', 'b'];
const { ACK, NACK, TERMINATE, RELEASE, RENEW } = TurnAction;

const step = (name, fields = {}) => fc.record({ name: fc.constant(name), ...fields });
const pick = fc.nat(5);
const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const STEPS = fc.array(
  weighted(
    [
      6,
      step('send', {
        conversation: fc.nat(1),
        key: fc.nat(40),
        to: fc.subarray(AGENTS, { minLength: 1 }),
        priority: fc.constantFrom(1, 2, 2, 3),
        large: fc.nat(9),
      }),
    ],
    [5, step('applyOutbound', { count: fc.integer({ min: 1, max: 6 }) })],
    [
      6,
      step('claim', {
        agent: fc.constantFrom(...AGENTS),
        turns: fc.integer({ min: 1, max: 2 }),
        most: fc.integer({ min: 1, max: 4 }),
      }),
    ],
    [1, step('claimAgain')],
    [
      6,
      step('update', {
        pick,
        action: fc.constantFrom(ACK, NACK, NACK, NACK, TERMINATE, RELEASE, RENEW),
      }),
    ],
    [3, step('reply', { pick })],
    [1, step('read', { pick })],
    [2, step('retry')],
    [4, step('wait', { ms: fc.constantFrom(50, 400, 400, 1100) })],
    [7, step('commit')],
    [1, step('checkpoint')],
    [2, step('crash')],
  ),
  { minLength: 20, maxLength: 150, size: 'max' },
);

/** Plays agents, stale ones among them, and checks the promises from what they are told. */
function play(steps, seen) {
  const sim = new Simulation(POLICY, (again, first) => expect(again).toEqual(first));
  const turns = [];
  const finals = new Set();
  const nth = (n) => turns.at(-1 - (n % turns.length));
  const spanOf = ({ lease: { first, last, claim } }) => ({ first, last, claim });
  const entryAt = (conversation, ordinal) =>
    sim.outbound.find((entry) => entry.conversation === conversation && entry.ordinal === ordinal);
  const originOf = (conversation, ordinal) =>
    entryAt(conversation, ordinal).content.value.origin ?? ordinal;
  let claims = 0;
  let lastClaim: Claim | undefined;

  const claim = (request, repeat) => {
    const atMs = sim.nowMs;
    sim.claim(request, repeat, (granted) => {
      for (const turn of granted) {
        const same = turns.filter(
          (t) => t.agent === turn.agent && t.conversation === turn.conversation,
        );
        for (const other of same.filter(({ lease }) => lease.claim !== turn.lease.claim)) {
          // One turn at a time: the one before has been ended, or its lease has run out.
          expect(other.ended || other.untilMs <= atMs).toBe(true);
        }
        expect(turn.attempt).toBeLessThanOrEqual(POLICY.maxAttempts);
        if (turn.attempt > 1) seen.add('retry');
        const known = same.findLast(
          ({ lease }) => lease.claim === turn.lease.claim && lease.first === turn.lease.first,
        );
        if (known) Object.assign(known, { untilMs: atMs + POLICY.lease });
        else
          turns.push({
            ...turn,
            lease: { ...turn.lease },
            untilMs: atMs + POLICY.lease,
            ended: false,
          });
      }
    });
  };
  const update = (turn, action) => {
    const atMs = sim.nowMs;
    if (action !== RENEW) turn.ended = true;
    sim.update({ ...turn, span: spanOf(turn), action, reason: '', excused: false }, (applied) => {
      if (applied && action === RENEW) turn.untilMs = atMs + POLICY.lease;
    });
  };

  const actions = {
    send: ({ conversation, key, to, priority, large }) => {
      const message = { priority, body: large === 0 ? 'x'.repeat(9000) : '' };
      sim.post(
        Simulation.conversation(conversation),
        String(key),
        { sender: 's', recipients: to },
        message,
      );
    },
    applyOutbound: ({ count }) => sim.applyOutbound(count),
    claim: ({ agent, turns: wanted, most }) => {
      lastClaim = Claim.create({ id: `c${claims++}`, agent, turns: wanted, maxMessages: most });
      claim(lastClaim, false);
    },
    claimAgain: () => {
      const heard = turns.some(({ lease }) => lease.claim === lastClaim?.id);
      if (lastClaim && !heard) claim(lastClaim, true);
    },
    update: ({ pick, action }) => turns.length > 0 && update(nth(pick), action),
    reply: ({ pick }) => {
      const turn = turns.length > 0 && nth(pick);
      if (!turn) return;
      turn.ended = true;
      const post = { sender: turn.agent, recipients: ['s'], answers: spanOf(turn) };
      const { refusal } = sim.post(turn.conversation, `reply${claims++}`, post, {});
      if (refusal) return seen.add(refusal.code);
      for (const ordinal of turn.ordinals) {
        // No message ever gets two final replies, even under a new ordinal.
        const message = `${turn.agent} ${turn.conversation} ${originOf(turn.conversation, ordinal)}`;
        expect(finals).not.toContain(message);
        finals.add(message);
      }
    },
    read: ({ pick }) =>
      sim.transact(({ inboxes, record }) => {
        const [mailbox] = [...inboxes.all()].slice(pick % 3);
        const first = mailbox?.pending.list.at(-1)?.last;
        if (first)
          record(mailbox, {
            $case: 'settled',
            value: { first, last: first, stage: Stage.HANDLED, reason: '' },
          });
      }),
    retry: () => {
      for (const { agent, conversation, dead } of sim.inboxes.all()) {
        for (const [ordinal, { run }] of dead ?? []) {
          sim.requeue({ agent, conversation, dead: ordinal, origin: run.origin || ordinal });
          seen.add('requeue');
        }
      }
    },
    wait: ({ ms }) => sim.wait(ms),
    commit: () => sim.commit(),
    checkpoint: () => sim.checkpoint(),
    crash: () => sim.crash(),
  };
  for (const { name, ...fields } of steps) actions[name](fields);

  // From here on the agents acknowledge every turn, and nothing crashes.
  sim.commit();
  sim.applyOutbound();
  for (let round = 0; [...sim.inboxes.all()].some((m) => m.pending.size > 0 || m.lease); round++) {
    expect(round).toBeLessThan(100);
    sim.wait(2000);
    const before = turns.length;
    for (const agent of [...AGENTS, 's']) actions.claim({ agent, turns: 9, most: 9 });
    sim.commit();
    for (const turn of turns.slice(before)) update(turn, ACK);
    sim.commit();
  }
  sim.commit();
  return sim;
}

/** Checks the receipts against a model that keeps each message on its own. */
function audit(sim) {
  const stages = new Map();
  for (const { conversation, ordinal, content } of sim.outbound) {
    for (const { principal, verdict } of content.value.routing?.recipients ?? []) {
      if (verdict === Stage.QUEUED)
        stages.set(`${principal} ${conversation} ${ordinal}`, {
          stage: Stage.QUEUED,
          slot: ordinal,
        });
    }
  }
  const ids = sim.outbound
    .map(({ content }) => content.value.routing)
    .filter((r) => r && !r.refusal)
    .map((r) => r.id);
  expect(new Set(ids).size).toBe(ids.length);

  for (const [i, { number, agent, conversation, run, stage }] of [
    ...sim.ledger.values(),
  ].entries()) {
    expect(number).toBe(i + 1);
    const mailbox = `${agent} ${conversation} `;
    for (const slot of ordinalsOf([run])) {
      const message = stages.get(mailbox + (run.origin || slot));
      // Nothing happens to a message once it is handled.
      expect(message.stage).not.toBe(Stage.HANDLED);
      if (stage === Stage.IN_PROGRESS) {
        // In order: nothing earlier is still queued.
        const skipped = [...stages].filter(
          ([key, m]) => key.startsWith(mailbox) && m.stage === Stage.QUEUED && m.slot < slot,
        );
        expect(skipped).toEqual([]);
      }
      const requeued = message.stage === Stage.DEAD && stage === Stage.QUEUED;
      Object.assign(message, { stage, slot: requeued ? Number.POSITIVE_INFINITY : slot });
    }
  }
  // Accepted means kept.
  const dead = [...sim.inboxes.all()].reduce((sum, mailbox) => sum + mailbox.dead.size, 0);
  const open = [...stages.values()].filter(({ stage }) => stage !== Stage.HANDLED);
  expect(open.map(({ stage }) => stage)).toEqual(Array(dead).fill(Stage.DEAD));
  expect(sim.inboxes.mailboxCount).toBe([...sim.inboxes.all()].length);
  expect(sim.inboxes.timed.size).toBe(0);
}

test.each([11, 12, 13])(
  'under crashes and stale replicas, every message ends once, in order, one turn at a time (seed %i)',
  (seed) => {
    const seen = new Set();
    fc.assert(
      fc.property(STEPS, (steps) => audit(play(steps, seen))),
      { seed, numRuns: 700 },
    );
    // The generator does reach the hard cases.
    expect([...seen].sort()).toEqual(['already_answered', 'requeue', 'retry']);
  },
);

test('a hand-over spends no attempt, and a lease that lapses under a steady owner spends one', () => {
  const sim = new Simulation(POLICY, () => undefined);
  sim.post(Simulation.conversation(0), 'k', { sender: 's', recipients: ['a'] }, {});
  sim.applyOutbound();
  const attempts = [];
  for (const handOver of [true, false, false]) {
    const claim = Claim.create({ id: `c${attempts.length}`, agent: 'a', turns: 1, maxMessages: 1 });
    sim.claim(claim, false, ([turn]) => attempts.push(turn.attempt));
    sim.commit();
    if (handOver) sim.crash();
    sim.wait(POLICY.lease);
    sim.wait(POLICY.maxBackoff);
  }
  expect(attempts).toEqual([1, 1, 2]);
});
