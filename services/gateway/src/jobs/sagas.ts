import { isAtRest } from '@waggle/api';
import { hasCode, oneLine, WaggleError } from '@waggle/model';
import {
  type GetSagaRequest,
  type GetSagaResponse,
  type ListSagasRequest,
  type ListSagasResponse,
  type Principal,
  Role,
  type SagaStep,
  SagaWish,
  type StartSagaRequest,
  type StartSagaResponse,
  type SteerSagaRequest,
  type SteerSagaResponse,
  StoredSaga,
  type WatchSagaRequest,
  type WatchSagaResponse,
} from '@waggle/protocol';
import { resolveRecipients } from '../access/handles.ts';
import type { Dependencies } from '../dependencies.ts';
import {
  getJob,
  listJobs,
  possibleChanges,
  requireReachable,
  startJob,
  submitOrder,
  viewIn,
} from './jobs.ts';
import { readDefinition, withPlace } from './saga-definition.ts';

export async function startSaga(
  deps: Pick<
    Dependencies,
    'config' | 'coordinator' | 'directory' | 'formatCheck' | 'live' | 'store'
  >,
  caller: Principal,
  { definition, source, idempotencyKey: key }: StartSagaRequest,
): Promise<StartSagaResponse> {
  const { saga, placeOfAgent } = readDefinition(
    definition,
    oneLine(source).slice(-200) || 'The definition',
  );
  if (saga.steps.some(({ approval }) => approval)) await deps.formatCheck.requireForApprovalSteps();
  const agents: string[] = [];
  const forPeople: number[] = [];
  const warnings: string[] = [];
  for (const [i, step] of saga.steps.entries()) {
    try {
      for (const agent of await resolveRecipients(deps.directory, caller, [step.agent])) {
        await requireReachable(deps, caller, agent);
        agents.push(agent.id);
        if (agent.role !== Role.OWNER) continue;
        forPeople.push(i);
        if (!step.approval) warnings.push(`${placeOfAgent(i)}: ${anyReplyWarning(step)}`);
      }
    } catch (error) {
      throw hasCode(error, 'unavailable') ? error : withPlace(placeOfAgent(i), error);
    }
  }
  const state = {
    $case: 'saga',
    value: {
      ...StoredSaga.create({
        agents,
        forPeople,
        outside: [...agents.keys()].filter(
          (i) => deps.directory.ownerOf(agents[i] ?? '') !== caller.owner,
        ),
      }),
      saga: { ...saga, starter: caller.handle },
    },
  } as const;
  const { id, view, duplicate } = await startJob(deps, caller, { key, parties: [], state });
  return { saga: viewIn('saga', view, id), duplicate, warnings };
}

function anyReplyWarning({ name, agent }: SagaStep): string {
  return `the step ${name} goes to a person, ${agent}, and any reply counts as done, even "No". If it asks for a decision, give it \`approval: true\`.`;
}

export async function getSaga(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { id }: GetSagaRequest,
): Promise<GetSagaResponse> {
  return { saga: await getJob(deps, caller, 'saga', id) };
}

export async function listSagas(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  request: ListSagasRequest,
): Promise<ListSagasResponse> {
  return { sagas: await listJobs(deps, caller, 'saga', request) };
}

/** A stuck saga is one that awaits the caller's decision to retry or abandon it. */
export async function listStuckSagas(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  limit: number,
): Promise<ListSagasResponse> {
  return { sagas: await listJobs(deps, caller, 'saga', { limit, onlyOpen: true, awaited: true }) };
}

export async function* watchSaga(
  deps: Pick<Dependencies, 'bus' | 'coordinator'>,
  caller: Principal,
  { id }: WatchSagaRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchSagaResponse> {
  let shown = '';
  for await (const _ of possibleChanges(deps.coordinator.byJob, id, signal)) {
    const saga = await getJob(deps, caller, 'saga', id);
    const snapshot = JSON.stringify([
      saga.state,
      saga.steps.map(({ run, undo }) => [run?.state, run?.attempts, undo?.state, undo?.attempts]),
    ]);
    if (snapshot !== shown) yield { saga };
    if (isAtRest(saga)) return;
    shown = snapshot;
  }
}

export async function steerSaga(
  deps: Pick<Dependencies, 'coordinator'>,
  caller: Principal,
  { id, wish }: SteerSagaRequest,
): Promise<SteerSagaResponse> {
  if (wish < SagaWish.CANCEL || wish > SagaWish.ABANDON)
    throw new WaggleError('invalid_input', 'The request has no wish. Set one of SagaWish.');
  return {
    saga: viewIn(
      'saga',
      (await submitOrder(deps, caller, 'saga', id, { $case: 'sagaWish', value: wish })).view,
      id,
    ),
  };
}
