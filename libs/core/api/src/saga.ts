import { legStateName, sagaStateName } from '@waggle/model';
import { Leg, type Saga, SagaState } from '@waggle/protocol';

export const SAGA_STATES = [
  'running',
  'compensating',
  'stuck',
  'completed',
  'compensated',
  'abandoned',
] as const;
export const LEG_STATES = [
  'pending',
  'running',
  'retrying',
  'done',
  'failed',
  'timed_out',
  'cancelled',
  'skipped',
] as const;

/** The labels by which a reply to a step says that it failed for good, or may be tried again. */
export const STEP_LABELS = { failed: 'failed', retry: 'retry' } as const;

/** One direction of a step: its run, or its undo. */
export interface ApiLeg {
  state: (typeof LEG_STATES)[number];
  attempts: number;
  result: unknown;
  error: string | null;
}

/** A saga as the command line, REST and the SDK show it. */
export interface ApiSaga {
  id: string;
  name: string;
  starter: string;
  state: (typeof SAGA_STATES)[number];
  /** The failure that started its rollback. */
  error: string | null;
  thread: string;
  stepCount: number;
  currentStep: string | null;
  /** Set when it is started: what its definition may not mean, such as a step for a person that any reply completes. */
  warnings?: string[];
  /** The steps. They are left out when sagas are listed. */
  steps: {
    name: string;
    agent: string;
    action: string;
    reverse: string | null;
    input: unknown;
    /** Whether only an explicit approve or reject decides the step. */
    approval: boolean;
    /** Who approved or rejected it, and when. It is null until someone has. */
    decision: { approved: boolean; by: string; note: string; at: string } | null;
    run: ApiLeg;
    undo: ApiLeg;
  }[];
  created: string;
  updated: string;
}

/** `context.saga` of a step's message. */
export interface StepContext {
  id: string;
  name: string;
  step: string;
  /** For an undo, the action that undoes it. */
  action: string;
  reverse: string | null;
  direction: 'run' | 'reverse';
  /** The same on every attempt. */
  key: string;
  attempt: number;
  /** When the step times out. */
  deadline: string;
  input: unknown;
  /** The results of the steps that have succeeded, by name. */
  results: Record<string, unknown>;
  /** For an undo: the step's own action and key, and why the saga is rolling back. */
  undoes?: { action: string; key: string; error: string };
}

/** Whether a saga has ended, or is stuck until someone retries it. */
export function isAtRest({ state }: Pick<Saga, 'state'>): boolean {
  return state >= SagaState.STUCK;
}

export function apiSaga(saga: Saga): ApiSaga {
  const { id, name, starter, stepCount } = saga;
  const leg = ({ state, attempts, resultJson, error }: Leg = Leg.create()): ApiLeg => ({
    state: state ? (legStateName(state) as ApiLeg['state']) : 'pending',
    attempts,
    result: JSON.parse(resultJson || 'null'),
    error: error || null,
  });
  return {
    id,
    name,
    starter,
    state: sagaStateName(saga.state) as ApiSaga['state'],
    error: saga.error || null,
    thread: `saga/${id}`,
    stepCount,
    currentStep: saga.currentStep || null,
    steps: saga.steps.map(({ name, agent, action, reverse, inputJson, approval, run, undo }) => ({
      name,
      agent,
      action,
      reverse: reverse || null,
      input: JSON.parse(inputJson || 'null'),
      approval,
      decision: run?.decision ? { ...run.decision, at: new Date(run.endedMs).toISOString() } : null,
      run: leg(run),
      undo: leg(undo),
    })),
    created: new Date(saga.createdMs).toISOString(),
    updated: new Date(saga.updatedMs).toISOString(),
  };
}
