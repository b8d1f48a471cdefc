import { checkLimit, LIMITS, leaseLost, parseTurnId, WaggleError } from '@waggle/model';
import {
  type Principal,
  type SpanUpdate,
  TurnAction,
  type TurnUpdate,
  type TurnUpdateResult,
  type UpdateTurnsRequest,
  type UpdateTurnsResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { type SessionDependencies, sessionWriteFor } from './sessions.ts';

const MAX_UPDATES = 10_000;
export const MAX_LEASE_MS = 3_600_000;

export async function updateTurns(
  deps: SessionDependencies,
  caller: Principal,
  { updates }: UpdateTurnsRequest,
): Promise<UpdateTurnsResponse> {
  checkLimit('The request', updates.length, MAX_UPDATES, 'updates', 'Split it.');
  return {
    results: await Promise.all(updates.map((update) => updateWithSession(deps, caller.id, update))),
  };
}

/** Like `updateTurn`, and an acknowledgement also stores the update's change to the session. */
export async function updateWithSession(
  deps: SessionDependencies,
  agent: string,
  update: TurnUpdate,
): Promise<TurnUpdateResult> {
  const { turnId, action, sessionChange } = update;
  if (!sessionChange || action !== TurnAction.ACK) return updateTurn(deps, agent, update);
  try {
    return updateTurn(deps, agent, {
      ...update,
      session: await sessionWriteFor(deps, agent, turnId, sessionChange),
    });
  } catch (error) {
    return refused(update, error);
  }
}

export type Update = Pick<TurnUpdate, 'turnId' | 'action' | 'reason'> &
  Partial<Pick<SpanUpdate, 'resultsSeen' | 'mayBeWorking' | 'leaseMs' | 'session'>>;

/** Ends or renews one turn. It never rejects: a failure is part of the result. */
export async function updateTurn(
  { exchange }: Pick<Dependencies, 'exchange'>,
  agent: string,
  { turnId, action, reason, resultsSeen = 0, mayBeWorking = false, leaseMs = 0, session }: Update,
  excused = false,
): Promise<TurnUpdateResult> {
  try {
    if (action < TurnAction.ACK || action > TurnAction.UNPARK) {
      throw new WaggleError('invalid_input', 'The update has no action. Set one of TurnAction.');
    }
    const { conversation, span } = parseTurnId(turnId, agent);
    const update = {
      agent,
      conversation,
      span,
      action,
      excused,
      resultsSeen,
      mayBeWorking,
      leaseMs: Math.min(leaseMs, MAX_LEASE_MS),
      session,
      reason: reason.slice(0, LIMITS.reasonLength),
    };
    if (await exchange.update(update)) return { turnId, action, failure: undefined };
    throw leaseLost();
  } catch (error) {
    return refused({ turnId, action }, error);
  }
}

function refused(
  { turnId, action }: Pick<TurnUpdate, 'turnId' | 'action'>,
  error: unknown,
): TurnUpdateResult {
  return { turnId: turnId.slice(0, 200), action, failure: WaggleError.from(error).toFailure() };
}

/**
 * Gives turns back without using up an attempt. One that cannot be released waits for its lease to
 * run out.
 */
export async function releaseTurns(
  deps: Pick<Dependencies, 'exchange'>,
  agent: string,
  ids: Iterable<string>,
): Promise<void> {
  const release = (turnId: string): Promise<TurnUpdateResult> =>
    updateTurn(deps, agent, { turnId, action: TurnAction.RELEASE, reason: '' });
  await Promise.all(Array.from(ids, release));
}

/**
 * Renews turns so that an expired lease uses up no attempt, because this gateway is about to
 * disconnect their agent.
 */
export async function excuseTurns(
  deps: Pick<Dependencies, 'exchange'>,
  agent: string,
  ids: Iterable<string>,
): Promise<void> {
  const excuse = (turnId: string): Promise<TurnUpdateResult> =>
    updateTurn(deps, agent, { turnId, action: TurnAction.RENEW, reason: '' }, true);
  await Promise.all(Array.from(ids, excuse));
}
