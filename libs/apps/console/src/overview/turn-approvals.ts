import type { ApiMessage, ApiWaitingTurn } from '@waggle/api';
import { type ApiError, call, url } from '../api.ts';

const MAX_APPROVALS = 20;

/**
 * Returns the approvals that turns wait on. They are not taken from the inbox, because one that has been
 * read has left it and is still open. `known` holds those of the last call, which are not read again.
 */
export async function loadTurnApprovals(
  known: ApiMessage[],
): Promise<{ approvals: ApiMessage[]; more: boolean }> {
  const { turns, total } = await call<{ turns: ApiWaitingTurn[]; total: number }>(
    url`/turns/waiting?onlyApprovals=true&limit=${MAX_APPROVALS}`,
  );
  const ids = turns.flatMap(({ waits }) => waits.flatMap(({ messageId }) => messageId ?? []));
  const approvals = await Promise.all(
    ids
      .slice(0, MAX_APPROVALS)
      .map((id) => known.find((one) => one.id === id) ?? readIfVisible(id)),
  );
  return {
    approvals: approvals.filter((approval) => approval !== undefined),
    more: total > turns.length || ids.length > MAX_APPROVALS,
  };
}

/** An approval that is held cannot be read until it has been released. */
function readIfVisible(id: string): Promise<ApiMessage | undefined> {
  return call<ApiMessage>(url`/messages/${id}`).catch((error: ApiError) => {
    if (error.status === 404) return undefined;
    throw error;
  });
}
