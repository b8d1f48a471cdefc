/**
 * Builds the messages of a saga. Inputs and results are copied in as their original JSON text, so
 * that no number is rounded.
 */
import { apiSaga, STEP_LABELS } from '@waggle/api';
import { howToDecide, sagaStateName } from '@waggle/model';
import {
  Expectation,
  LegState,
  Priority,
  type Saga,
  SagaState,
  type SagaStep,
  type StoredJob,
} from '@waggle/protocol';
import type { Move } from '@waggle/saga/cursor';
import type { OrderContext } from '../job.ts';
import { jobMessageId, postJobMessage } from '../post-job-message.ts';

interface Attempt extends Move {
  readonly definition: SagaStep;
  readonly serial: number;
  readonly to: string;
  readonly hasOtherOwner: boolean;
  readonly isForPerson: boolean;
  readonly deadlineMs: number;
}

export function sendStep(
  job: StoredJob,
  saga: Saga,
  { step, undo, definition, serial, to, hasOtherOwner, isForPerson, deadlineMs }: Attempt,
  context: OrderContext,
): void {
  const { id, name } = saga;
  const keyFor = (direction: string): string => `${id}:${definition.name}:${direction}`;
  const direction = undo ? 'reverse' : 'run';
  const action = undo ? definition.reverse : definition.action;
  // An undo is never held, so it must tell another owner's agent no more than the step itself did.
  const hidesDetails = undo && hasOtherOwner;
  const error = hidesDetails ? 'The saga is rolling back.' : saga.error;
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
  const approval = definition.approval && !undo;
  const messageId = jobMessageId(job, job.starter, serial);
  const lines = [
    undo
      ? `Undo the step ${what}. It may never have run. ${error}`
      : `${approval ? 'Approve or reject' : 'Do'} the step ${what}.`,
    inputJson && `Input: ${inputJson}`,
    approval
      ? `${howToDecide(messageId)} Unless it is approved by ${facts.deadline}, the saga rolls back.`
      : `Reply to this message with the result. If it cannot be done, give the reply the label \`${STEP_LABELS.failed}\`.`,
    isForPerson &&
      !approval &&
      `Any reply counts as done, even "No". To reject it, run \`waggle reply --id ${messageId} --label ${STEP_LABELS.failed} --body WHY\`.`,
  ];
  const message = {
    asStarter: true,
    to: [to],
    subject: `${name}: ${undo ? 'undo ' : ''}${definition.name}`,
    body: `${lines.filter(Boolean).join('\n\n')}\n`,
    kind: 'todo',
    labels: ['saga', `saga:${direction}`],
    contextJson: contextOf(
      facts,
      hidesDetails ? saga.steps.slice(0, step + 1) : saga.steps,
      `"input":${inputJson || 'null'},`,
    ),
    stepKey: facts.key,
    expects: approval ? Expectation.DECISION : Expectation.UNSPECIFIED,
  };
  postJobMessage(
    job,
    'saga',
    { serial, step: step + 1, undo, approval, relays: quotesOtherOwners(job, saga) },
    message,
    context,
  );
}

export function postOutcome(
  job: StoredJob,
  saga: Saga,
  serial: number,
  context: OrderContext,
): void {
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
  const message = {
    // A stuck saga also tells the owner, because its starter may be gone and undos are still owed.
    to: [...new Set([job.starter, ...(isStuck ? [job.owner] : [])])],
    subject: `${name}: ${state}`,
    body: `${lines.join('\n')}\n`,
    kind: isStuck ? 'todo' : 'status',
    priority: isStuck ? Priority.URGENT : Priority.NORMAL,
    labels: ['saga', `saga:${sagaStateName(saga.state)}`, ...(isStuck ? ['blocking'] : [])],
    contextJson: contextOf({ id, name, state, error }, saga.steps, ''),
  };
  postJobMessage(job, 'saga', { serial, relays: quotesOtherOwners(job, saga) }, message, context);
}

function quotesOtherOwners({ state }: StoredJob, { steps }: Saga): boolean {
  return state?.$case === 'saga' && state.value.outside.some((i) => steps[i]?.run?.endedMs);
}

function contextOf(facts: object, steps: SagaStep[], more: string): string {
  const results = steps.flatMap(({ name, run }) =>
    run?.state === LegState.DONE ? `${JSON.stringify(name)}:${run.resultJson}` : [],
  );
  return `{"saga":${JSON.stringify(facts).slice(0, -1)},${more}"results":{${results.join()}}}}`;
}
