import { isAtRest } from '@waggle/api';
import { hasCode, oneLine, WaggleError } from '@waggle/model';
import {
  type GetSagaRequest,
  type GetSagaResponse,
  type ListSagasRequest,
  type ListSagasResponse,
  type Principal,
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
import type { Gateway } from '../dependencies.ts';
import { look, order, requireReachable, startJob, survey, viewIn, wakeUps } from './jobs.ts';
import { placed, readDefinition } from './saga-definition.ts';

export async function startSaga(
  gateway: Gateway,
  caller: Principal,
  { definition, source, idempotencyKey: key }: StartSagaRequest,
): Promise<StartSagaResponse> {
  const { saga, placeOfAgent } = readDefinition(
    definition,
    oneLine(source).slice(-200) || 'The definition',
  );
  const agents: string[] = [];
  for (const [i, step] of saga.steps.entries()) {
    try {
      for (const agent of await resolveRecipients(gateway.directory, caller, [step.agent])) {
        await requireReachable(gateway, caller, agent);
        agents.push(agent.id);
      }
    } catch (error) {
      throw hasCode(error, 'unavailable') ? error : placed(placeOfAgent(i), error);
    }
  }
  const state = {
    $case: 'saga',
    value: {
      ...StoredSaga.create({
        agents,
        outside: [...agents.keys()].filter(
          (i) => gateway.directory.ownerOf(agents[i] ?? '') !== caller.owner,
        ),
      }),
      saga: { ...saga, starter: caller.handle },
    },
  } as const;
  const { id, view, duplicate } = await startJob(gateway, caller, { key, parties: [], state });
  return { saga: viewIn('saga', view, id), duplicate };
}

export async function getSaga(
  gateway: Gateway,
  caller: Principal,
  { id }: GetSagaRequest,
): Promise<GetSagaResponse> {
  return { saga: await look(gateway, caller, 'saga', id) };
}

export async function listSagas(
  gateway: Gateway,
  caller: Principal,
  request: ListSagasRequest,
): Promise<ListSagasResponse> {
  return { sagas: await survey(gateway, caller, 'saga', request) };
}

export async function* watchSaga(
  gateway: Gateway,
  caller: Principal,
  { id }: WatchSagaRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchSagaResponse> {
  let shown = '';
  for await (const _ of wakeUps(gateway.jobs.byJob, id, signal)) {
    const saga = await look(gateway, caller, 'saga', id);
    const standing = JSON.stringify([
      saga.state,
      saga.steps.map(({ run, undo }) => [run?.state, run?.attempts, undo?.state, undo?.attempts]),
    ]);
    if (standing !== shown) yield { saga };
    if (isAtRest(saga)) return;
    shown = standing;
  }
}

export async function steerSaga(
  gateway: Gateway,
  caller: Principal,
  { id, wish }: SteerSagaRequest,
): Promise<SteerSagaResponse> {
  if (wish < SagaWish.CANCEL || wish > SagaWish.ABANDON)
    throw new WaggleError('invalid_input', 'The request has no wish. Set one of SagaWish.');
  return {
    saga: viewIn(
      'saga',
      (await order(gateway, caller, 'saga', id, { $case: 'sagaWish', value: wish })).view,
      id,
    ),
  };
}
