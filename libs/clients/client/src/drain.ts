/** Draining an inbox: the order in which to show its turns, and keeping them leased meanwhile. */

import { WaggleError } from '@waggle/model';
import {
  type Message,
  type Turn,
  TurnAction,
  TurnUpdate,
  type UpdateTurnsRequest,
  type UpdateTurnsResponse,
} from '@waggle/protocol';

/**
 * Sorts the turns' messages by their conversation's priority, then oldest first. Messages of one
 * conversation always keep their order.
 */
export function inDrainOrder(turns: Turn[]): Message[] {
  const ranked = turns.flatMap(({ messages, priority }) => {
    let timeMs = 0;
    return messages.map((message) => {
      timeMs = Math.max(timeMs, message.createdMs);
      return { message, priority, timeMs };
    });
  });
  return ranked
    .sort((a, b) => b.priority - a.priority || a.timeMs - b.timeMs)
    .map(({ message }) => message);
}

/**
 * Renews the turns' leases while `output` runs, and acknowledges them once it succeeds. If it
 * throws, the turns are released without counting a failed attempt.
 */
export async function whileLeased(
  updateTurns: (request: UpdateTurnsRequest) => Promise<UpdateTurnsResponse>,
  turns: Turn[],
  output: () => Promise<void>,
): Promise<void> {
  const [first] = turns;
  if (!first) return output();
  const update = async (action: TurnAction): Promise<void> => {
    const { results } = await updateTurns({
      updates: turns.map(({ id }) => TurnUpdate.create({ turnId: id, action })),
    });
    const failure = results.find((result) => result.failure)?.failure;
    if (failure) throw WaggleError.fromFailure(failure);
  };
  const renewals = setInterval(
    () => update(TurnAction.RENEW).catch(() => undefined),
    first.leaseMs / 3,
  );
  try {
    await output();
  } catch (error) {
    await update(TurnAction.RELEASE).catch(() => undefined);
    throw error;
  } finally {
    clearInterval(renewals);
  }
  await update(TurnAction.ACK).catch((error: WaggleError) => {
    const problem = 'These messages were printed but not marked handled, so they will come again.';
    throw new WaggleError(error.code, `${problem} ${error.message}`);
  });
}
