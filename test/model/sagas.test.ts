import {
  CoordinatorCheckpoint,
  LegState,
  SagaState,
  SagaWish,
  StepAnswer,
  StepVerdict,
  StoredJob,
} from '@waggle/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Jobs } from '../../services/coordinator/src/jobs.ts';
import { isRepeatedJobMessage } from '../../services/dispatch/src/jobs/job-thread.ts';

const ID = '0123456789abcdef';
const STARTER = 'boss.1';
const VERDICTS = {
  done: StepVerdict.DONE,
  failed: StepVerdict.FAILED,
  retry: StepVerdict.RETRY,
  approve: StepVerdict.DONE,
  reject: StepVerdict.FAILED,
};
const DECISIONS = {
  approve: { approved: true, by: 'ann' },
  reject: { approved: false, by: 'ann' },
};

const plans = fc.record({
  halts: fc.boolean(),
  timeoutMs: fc.constantFrom(0, 0, 2500),
  steps: fc.array(
    fc.record({
      reverse: fc.constantFrom('', 'undo', 'undo'),
      breaks: fc.constantFrom(true, true, false),
      approval: fc.constantFrom(false, false, false, true),
      maxAttempts: fc.integer({ min: 1, max: 3 }),
    }),
    { minLength: 1, maxLength: 6 },
  ),
  // What happens to each attempt in turn. Once these run out, all succeed.
  outcomes: fc.array(
    fc.constantFrom(
      'done',
      'done',
      'done',
      'failed',
      'retry',
      'silent',
      'late',
      'twice',
      'cancel',
      'approve',
      'approve',
      'reject',
    ),
    { maxLength: 25 },
  ),
  checkpoints: fc.array(fc.boolean(), { minLength: 1 }),
});

/**
 * Runs a saga until it ends or is stuck. With `crash`, the coordinator dies at every order, before
 * or after its messages are sent.
 */
function play({ steps, outcomes, checkpoints, ...rest }, crash) {
  const log = [];
  const thread = {};
  const received = [];
  let [saved, jobs] = [new Uint8Array(), new Jobs(CoordinatorCheckpoint.create())];

  const submit = (_, { $case, value }) => {
    if ($case !== 'post' || isRepeatedJobMessage(thread, value.cue)) return;
    thread.job = value.cue;
    received.push({ serial: value.cue.serial, ...JSON.parse(value.message.contextJson).saga });
  };
  const apply = ({ action, position }, send) => {
    jobs.apply({ id: ID, actor: STARTER, action: structuredClone(action) }, position, undefined, {
      atMs: position.timeMs,
      submit: send,
      publishUpdate() {},
    });
    jobs.position = position;
  };
  const order = ($case, value, timeMs = (log.at(-1)?.position.timeMs ?? 0) + 1) => {
    log.push({ action: { $case, value }, position: { sequence: log.length + 1, timeMs } });
    apply(log.at(-1), crash === 'before' ? () => undefined : submit);
    if (!crash) return;
    jobs = new Jobs(CoordinatorCheckpoint.decode(saved));
    for (const record of log.slice(jobs.position.sequence)) apply(record, submit);
    if (checkpoints[log.length % checkpoints.length] && jobs.open.size > 0)
      saved = jobs.checkpoint();
  };
  const answer = (serial, outcome) =>
    order(
      'stepAnswer',
      StepAnswer.create({
        serial,
        verdict: VERDICTS[outcome],
        resultJson: `${serial}`,
        decision: DECISIONS[outcome],
      }),
    );

  const definition = steps.map((step, i) => ({
    ...step,
    name: `${i}`,
    action: 'do',
    timeoutMs: 1000,
    backoffMs: 10,
    maxBackoffMs: 100,
  }));
  order(
    'start',
    StoredJob.create({
      starter: STARTER,
      readers: [STARTER],
      state: {
        $case: 'saga',
        value: { agents: steps.map(() => 'agent.1'), saga: { ...rest, steps: definition } },
      },
    }),
  );
  for (let served = 0; jobs.get(ID).dueMs > 0; ) {
    const attempt = received[served];
    const outcome = attempt ? (outcomes[served++] ?? 'done') : 'silent';
    if (outcome === 'cancel') order('sagaWish', SagaWish.CANCEL);
    else if (outcome === 'silent' || outcome === 'late')
      order('tick', {}, Math.max(jobs.get(ID).dueMs, log.at(-1).position.timeMs));
    else answer(attempt.serial, outcome === 'twice' ? 'done' : outcome);
    if (outcome === 'late' || outcome === 'twice')
      answer(attempt.serial, outcome === 'late' ? 'done' : 'failed');
  }
  return { received, saga: jobs.get(ID).view('full').job.value };
}

test('a saga whose coordinator crashes at every transition ends as it would have, under the same keys', () => {
  const endings = new Set();
  const property = fc.property(plans, (plan) => {
    const { received, saga } = play(plan, undefined);
    for (const crash of ['before', 'after']) expect(play(plan, crash)).toEqual({ received, saga });

    const attempts = received.slice(0, -1);
    expect(received.filter(({ state }) => state)).toEqual([received.at(-1)]);
    for (const { key, step, direction } of attempts) expect(key).toBe(`${ID}:${step}:${direction}`);
    const legs = attempts.filter(({ key }, i) => key !== attempts[i - 1]?.key);
    const ran = legs.filter(({ direction }) => direction === 'run').map(({ step }) => Number(step));
    const undone = legs.slice(ran.length).map(({ step }) => Number(step));
    const owed = ran.filter((i) => plan.steps[i].reverse).reverse();
    const gaveUp = undone.filter((i) => saga.steps[i].undo.state !== LegState.DONE);
    expect(ran).toEqual([...ran.keys()]);
    for (const [i, { approval, run }] of saga.steps.entries()) {
      if (!approval || !run) continue;
      expect(run.attempts).toBe(1);
      if (ran.includes(i + 1) || saga.state === SagaState.COMPLETED)
        expect(run.decision?.approved).toBe(true);
    }

    if (saga.state === SagaState.COMPLETED)
      expect([ran.length, undone]).toEqual([plan.steps.length, []]);
    else {
      expect(saga.state).toBe(gaveUp.length > 0 ? SagaState.STUCK : SagaState.COMPENSATED);
      expect(undone).toEqual(
        plan.halts && gaveUp.length > 0 ? owed.slice(0, owed.indexOf(gaveUp[0]) + 1) : owed,
      );
    }
    endings.add(saga.state);
  });
  fc.assert(property, { seed: 9, numRuns: 500 });
  expect(endings.size).toBe(3);
});
