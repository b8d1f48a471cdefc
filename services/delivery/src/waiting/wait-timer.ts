import { handleOf, WAIT_FAILURES } from '@waggle/model';
import { StepKind } from '@waggle/protocol';
import { EVENTS_PER_STEP } from '../journal.ts';
import type { Partition } from '../partition.ts';
import { endWait, expireWaits } from './step-rules.ts';

/**
 * Ends the waits whose time has come. `catchUp` reads all that has been sent so far, and says whether it
 * could: an answer that was stored in time wins, however long delivery was away.
 */
export async function endDueWaits(
  { state, journal }: Partition,
  catchUp: () => Promise<boolean>,
): Promise<void> {
  const nowMs = Date.now();
  let isCurrent: boolean | undefined;
  for (;;) {
    const due = state.inboxes.turns.waits.due(nowMs, EVENTS_PER_STEP);
    if (due.length === 0) return;
    if (due.some(({ wait }) => wait.kind !== StepKind.SLEEP)) isCurrent ??= await catchUp();
    if (isCurrent === false) return;
    await journal.transact((transaction) => expireWaits(transaction, due, nowMs)).committed;
  }
}

/** Ends the waits for an answer or a decision from someone who has been removed. */
export async function endWaitsForRemoved({ state, journal, directory }: Partition): Promise<void> {
  const orphaned = [...state.inboxes.turns.waits.questions()].filter(({ wait }) =>
    directory.isRemoved(wait.recipient),
  );
  while (orphaned.length > 0) {
    await journal.transact((transaction) => {
      for (const waiter of orphaned.splice(0, EVENTS_PER_STEP))
        endWait(transaction, waiter, {
          failure: WAIT_FAILURES.removed(handleOf(waiter.wait.recipient)),
        });
    }).committed;
  }
}
