/** For whoever drains an inbox: the order to show its turns in, and how to hold them meanwhile. */

import { WaggleError } from '@waggle/model';
import {
  type Message,
  type Turn,
  TurnAction,
  type UpdateTurnsRequest,
  type UpdateTurnsResponse,
} from '@waggle/protocol';

/** By their conversation's priority, then oldest first, and never out of conversation order. */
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

/** Acknowledges the turns once `handOver` has succeeded. If it throws they go back, at no cost. */
export async function whileLeased(
  updateTurns: (request: UpdateTurnsRequest) => Promise<UpdateTurnsResponse>,
  turns: Turn[],
  handOver: () => Promise<void>,
): Promise<void> {
  const [first] = turns;
  if (!first) return handOver();
  const update = async (action: TurnAction): Promise<void> => {
    const { results } = await updateTurns({
      updates: turns.map(({ id }) => ({ turnId: id, action, reason: '' })),
    });
    const failure = results.find((result) => result.failure)?.failure;
    if (failure) throw WaggleError.fromFailure(failure);
  };
  const renewals = setInterval(
    () => update(TurnAction.RENEW).catch(() => undefined),
    first.leaseMs / 3,
  );
  try {
    await handOver();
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
