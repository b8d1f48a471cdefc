import { askConversationId, hasCode, keyedMessageId } from '@waggle/model';
import {
  AskRole,
  Claim,
  OpenWait,
  SpanUpdate,
  StepKind,
  StoredStep,
  TurnAction,
  TurnWrite,
} from '@waggle/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { recordsIn } from '../../services/delivery/src/waiting/step-log.ts';
import {
  expireWaits,
  saveStep,
  startWait,
} from '../../services/delivery/src/waiting/step-rules.ts';
import { Simulation } from './simulation.ts';

const POLICY = { lease: 1000, maxAttempts: 100, backoff: 100, maxBackoff: 400 };
const CONVERSATION = Simulation.conversation(0);
const PLACE = { agent: 'a', conversation: CONVERSATION };
const { ACK, PARK, UNPARK, RELEASE, NACK } = TurnAction;
const { RUN, ASK, SLEEP, NEXT_MESSAGE } = StepKind;

const action = (weight, name, fields = {}) => ({
  weight,
  arbitrary: fc.record({ name: fc.constant(name), ...fields }),
});
/** Which lease acts: usually the newest, and sometimes a stale one. */
const age = fc.constantFrom(0, 0, 0, 0, 1);
const ACTIONS = fc.array(
  fc.oneof(
    action(3, 'send'),
    action(5, 'claim'),
    action(4, 'run', { age, use: fc.nat(2) }),
    action(6, 'startWait', {
      age,
      use: fc.nat(2),
      kind: fc.constantFrom(ASK, ASK, SLEEP, NEXT_MESSAGE),
      ms: fc.constantFrom(300, 5000),
    }),
    action(4, 'answer', { pick: fc.nat(2) }),
    action(4, 'update', { age, action: fc.constantFrom(PARK, PARK, PARK, UNPARK, RELEASE, NACK) }),
    action(1, 'update', { age, action: fc.constant(ACK) }),
    action(6, 'applyOutbound', { count: fc.integer({ min: 1, max: 3 }) }),
    action(2, 'wait', { ms: fc.constantFrom(50, 400, 1100) }),
    action(9, 'commit'),
    action(1, 'checkpoint'),
    action(2, 'crash'),
  ),
  { minLength: 30, maxLength: 150, size: 'max' },
);

/** Plays the replicas of one agent, and checks that what a turn was told is never taken back. */
function play(steps, seen) {
  const sim = new Simulation(POLICY, (again, first) => expect(again).toEqual(first));
  const leases = [];
  const questions = [];
  /** By a turn's first ordinal, its committed results and its last ordinal. */
  const told = new Map();
  let count = 0;
  let committed = '';

  const turnNow = () => sim.inboxes.find('a', CONVERSATION)?.turn;
  const resultsOf = (turn) =>
    [...recordsIn(turn.log.unstored)].map(({ record }) => StoredStep.decode(record));
  /** A successor restarts a parked turn's backoff, so `parked` is the one field that may differ. */
  const stateNow = () => JSON.stringify({ ...turnNow()?.toState(), parked: undefined });

  const afterCommit = () => {
    committed = stateNow();
    const turn = turnNow();
    if (!turn) return;
    const results = resultsOf(turn);
    const earlier = told.get(turn.first) ?? { results: [], last: turn.last };
    expect([results.slice(0, earlier.results.length), turn.last]).toEqual([
      earlier.results,
      earlier.last,
    ]);
    expect(results.map(({ number }) => number)).toEqual(results.map((_, i) => i + 1));
    const names = [...results, ...turn.waits].map(({ name }) => name);
    expect(new Set(names).size).toBe(names.length);
    told.set(turn.first, { results, last: turn.last });
    for (const { kind, failure } of results) seen.add(failure?.code ?? `kind ${kind}`);
    if (turn.parked) {
      // A turn stays parked only while it has something to wait for.
      expect(turn.waits).not.toEqual([]);
      seen.add('parked');
    }
  };

  const write = (age, decide, tell?) => {
    const span = leases.at(-1 - age)?.span;
    if (!span) return;
    sim.transact((transaction) => {
      try {
        return decide(transaction, TurnWrite.create({ ...PLACE, span }));
      } catch (error) {
        if (!hasCode(error, 'lease_lost')) throw error;
        seen.add(error.code);
        return undefined;
      }
    }, tell);
  };

  const actions = {
    send: () => sim.post(CONVERSATION, `m${count++}`, { sender: 's', recipients: ['a'] }, {}),
    claim: () => {
      const claim = Claim.create({ id: `c${count++}`, agent: 'a', turns: 1, maxMessages: 2 });
      const resultsSeen = turnNow()?.names.length ?? 0;
      sim.claim(claim, false, (turns) => {
        for (const { conversation, lease } of turns) {
          // An answer starts no turn.
          expect(conversation).toBe(CONVERSATION);
          const { first, last } = lease;
          expect(last).toBe(told.get(first)?.last ?? last);
          leases.push({ span: { first, last, claim: claim.id }, resultsSeen });
        }
      });
    },
    run: ({ age, use }) => {
      const step = StoredStep.create({ name: `run ${use}`, kind: RUN, value: Buffer.of(count++) });
      write(age, (transaction, request) => saveStep(transaction, request, step));
    },
    startWait: ({ age, use, kind, ms }) => {
      const name = `wait ${kind} ${use}`;
      const conversation = askConversationId('a', `${leases.at(-1 - age)?.span.first} ${name}`);
      const id = keyedMessageId(conversation, 'a', 'question');
      const question = kind === ASK && { messageId: id, recipient: 'b' };
      const wait = OpenWait.create({ name, kind, deadlineMs: ms, ...question });
      write(
        age,
        (transaction, request) => startWait(transaction, request, wait),
        (saved) => {
          if (!saved?.isUnsent) return;
          const post = { recipients: ['b'], askRole: AskRole.QUESTION, awaitedByTurn: true };
          if (sim.post(conversation, 'question', { sender: 'a', ...post }, {}).duplicate) return;
          expect(questions.map((earlier) => earlier.id)).not.toContain(id);
          questions.push({ conversation, id });
        },
      );
    },
    answer: ({ pick }) => {
      const { conversation, id } = questions.at(-1 - (pick % questions.length)) ?? {};
      if (id)
        sim.post(conversation, `r${count++}`, { sender: 'b', recipients: ['a'] }, { refs: [id] });
    },
    update: ({ age, action }) => {
      const lease = leases.at(-1 - age);
      if (lease) sim.update(SpanUpdate.create({ ...PLACE, ...lease, action }), () => undefined);
    },
    applyOutbound: ({ count }) => sim.applyOutbound(count),
    wait: ({ ms }) => {
      sim.wait(ms);
      const due = sim.inboxes.turns.waits.due(sim.nowMs, 100);
      sim.transact((transaction) => expireWaits(transaction, due, sim.nowMs));
    },
    commit: () => {
      sim.commit();
      afterCommit();
    },
    checkpoint: () => {
      sim.checkpoint();
      afterCommit();
    },
    crash: () => {
      sim.crash();
      // A replay gives the same results in the same order, and leaves the same waits open.
      expect(stateNow()).toBe(committed);
      if (turnNow()?.names.length) seen.add('replayed');
    },
  };
  committed = stateNow();
  actions.send();
  for (const { name, ...fields } of steps) actions[name](fields);

  // From here on nothing crashes, and a turn is acknowledged once it has no wait left.
  actions.commit();
  sim.applyOutbound();
  for (let round = 0; sim.inboxes.find('a', CONVERSATION); round++) {
    expect(round).toBeLessThan(100);
    actions.wait({ ms: 2000 });
    actions.claim();
    actions.commit();
    actions.update({ age: 0, action: turnNow()?.waits.length ? PARK : ACK });
    actions.commit();
  }
  expect(sim.inboxes.turns.mailboxes.size).toBe(0);
  expect(sim.inboxes.turns.waits.due(sim.nowMs + 10_000, 1)).toEqual([]);
}

test('under crashes and stale replicas, a turn keeps its results in order, and no wait hangs', () => {
  const seen = new Set();
  fc.assert(
    fc.property(ACTIONS, (steps) => play(steps, seen)),
    { seed: 21, numRuns: 500 },
  );
  // The generator does reach the hard cases.
  const kinds = [RUN, ASK, SLEEP, NEXT_MESSAGE].map((kind) => `kind ${kind}`);
  expect(seen).toEqual(new Set([...kinds, 'timeout', 'parked', 'lease_lost', 'replayed']));
});
