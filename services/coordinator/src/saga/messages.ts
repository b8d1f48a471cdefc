/** Pure: the messages of a saga. Inputs and results go in as the text that they came as, so no number is rounded. */
import { apiSaga, STEP_LABELS } from '@waggle/api';
import { sagaStateName } from '@waggle/model';
import {
  LegState,
  Priority,
  type Saga,
  SagaState,
  type SagaStep,
  type StoredJob,
} from '@waggle/protocol';
import type { Move } from '@waggle/saga/cursor';
import { say } from '../cue.ts';
import type { Moment } from '../job.ts';

interface Attempt extends Move {
  readonly definition: SagaStep;
  readonly serial: number;
  readonly to: string;
  readonly isOutside: boolean;
  readonly deadlineMs: number;
}

export function sendStep(
  job: StoredJob,
  saga: Saga,
  { step, undo, definition, serial, to, isOutside, deadlineMs }: Attempt,
  moment: Moment,
): void {
  const { id, name } = saga;
  const keyFor = (direction: string): string => `${id}:${definition.name}:${direction}`;
  const direction = undo ? 'reverse' : 'run';
  const action = undo ? definition.reverse : definition.action;
  // An undo is never held, so it tells another owner's agent nothing that the step itself did not.
  const isTerse = undo && isOutside;
  const error = isTerse ? 'The saga is rolling back.' : saga.error;
  const facts = {
    id,
    name,
    step: definition.name,
    action,
    reverse: definition.reverse || null,
    direction,
    key: keyFor(direction),
    attempt: (undo ? definition.undo : definition.run)?.attempts,
    deadline: new Date(deadlineMs).toISOString(),
    undoes: undo ? { action: definition.action, key: keyFor('run'), error } : undefined,
  };
  const { inputJson } = definition;
  const what = action === definition.name ? action : `${definition.name}, with ${action}`;
  const lines = [
    undo ? `Undo the step ${what}. It may never have run. ${error}` : `Do the step ${what}.`,
    inputJson && `Input: ${inputJson}`,
    `Reply to this message with the result. If it cannot be done, give the reply the label \`${STEP_LABELS.failed}\`.`,
  ];
  const saying = {
    asStarter: true,
    to: [to],
    subject: `${name}: ${undo ? 'undo ' : ''}${definition.name}`,
    body: `${lines.filter(Boolean).join('\n\n')}\n`,
    kind: 'todo',
    labels: ['saga', `saga:${direction}`],
    contextJson: contextOf(
      facts,
      isTerse ? saga.steps.slice(0, step + 1) : saga.steps,
      `"input":${inputJson || 'null'},`,
    ),
    stepKey: facts.key,
  };
  say(
    job,
    'saga',
    { serial, step: step + 1, undo, relays: quotesOutside(job, saga) },
    saying,
    moment,
  );
}

export function announceOutcome(job: StoredJob, saga: Saga, serial: number, moment: Moment): void {
  const { id, name, state, error, steps } = apiSaga(saga);
  const isStuck = saga.state === SagaState.STUCK;
  const lines = [
    `The saga ${name} is ${state}. ${error ?? ''}`.trim(),
    ...steps.map(
      ({ name, run, undo }) =>
        `${name}: ${run.state}${undo.state === 'pending' ? '' : `, undo ${undo.state}`}${undo.error ? `. ${undo.error}` : ''}`,
    ),
    ...(isStuck ? [`Mend the cause, and run: waggle saga retry ${id}`] : []),
  ];
  const saying = {
    // Its starter may be gone, and somebody must hear of work that is owed.
    to: [...new Set([job.starter, ...(isStuck ? [job.owner] : [])])],
    subject: `${name}: ${state}`,
    body: `${lines.join('\n')}\n`,
    kind: isStuck ? 'todo' : 'status',
    priority: isStuck ? Priority.URGENT : Priority.NORMAL,
    labels: ['saga', `saga:${sagaStateName(saga.state)}`, ...(isStuck ? ['blocking'] : [])],
    contextJson: contextOf({ id, name, state, error }, saga.steps, ''),
  };
  say(job, 'saga', { serial, relays: quotesOutside(job, saga) }, saying, moment);
}

function quotesOutside({ state }: StoredJob, { steps }: Saga): boolean {
  return state?.$case === 'saga' && state.value.outside.some((i) => steps[i]?.run?.endedMs);
}

function contextOf(facts: object, steps: SagaStep[], more: string): string {
  const results = steps.flatMap(({ name, run }) =>
    run?.state === LegState.DONE ? `${JSON.stringify(name)}:${run.resultJson}` : [],
  );
  return `{"saga":${JSON.stringify(facts).slice(0, -1)},${more}"results":{${results.join()}}}}`;
}
