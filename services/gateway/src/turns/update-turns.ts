import { checkLimit, LIMITS, parseTurnId, WaggleError } from '@waggle/model';
import {
  type Principal,
  TurnAction,
  type TurnUpdate,
  type TurnUpdateResult,
  type UpdateTurnsRequest,
  type UpdateTurnsResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

const MAX_UPDATES = 10_000;

export async function updateTurns(
  deps: Pick<Dependencies, 'exchange'>,
  caller: Principal,
  { updates }: UpdateTurnsRequest,
): Promise<UpdateTurnsResponse> {
  checkLimit('The request', updates.length, MAX_UPDATES, 'updates', 'Split it.');
  return {
    results: await Promise.all(updates.map((update) => updateTurn(deps, caller.id, update))),
  };
}

/** Ends or renews one turn. It never rejects: a failure is part of the result. */
export async function updateTurn(
  { exchange }: Pick<Dependencies, 'exchange'>,
  agent: string,
  { turnId, action, reason }: Omit<TurnUpdate, 'sessionChange'>,
  excused = false,
): Promise<TurnUpdateResult> {
  try {
    if (action < TurnAction.ACK || action > TurnAction.RENEW) {
      throw new WaggleError('invalid_input', 'The update has no action. Set one of TurnAction.');
    }
    const { conversation, span } = parseTurnId(turnId, agent);
    const update = {
      agent,
      conversation,
      span,
      action,
      excused,
      reason: reason.slice(0, LIMITS.reasonLength),
    };
    if (await exchange.update(update)) return { turnId, action, failure: undefined };
    throw leaseLost();
  } catch (error) {
    return { turnId: turnId.slice(0, 200), action, failure: WaggleError.from(error).toFailure() };
  }
}

export function leaseLost(): WaggleError {
  return new WaggleError(
    'lease_lost',
    'This turn is no longer yours: it has ended, or its lease ran out. Stop working on it.',
  );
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
