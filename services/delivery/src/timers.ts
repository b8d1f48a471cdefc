import type { OwnedPartition } from '@waggle/partitions';
import type { Principal } from '@waggle/protocol';
import { EVENTS_PER_STEP } from './journal.ts';
import type { Partition } from './partition.ts';
import { expiryOf, sweep } from './retention.ts';
import { expireLeasesAndBackoffs, inheritLeases } from './turns/turn-lease.ts';
import { endDueWaits } from './waiting/wait-timer.ts';

const TICK_MS = 100;
const MAX_SWEEP_INTERVAL_MS = 60_000;

/** Starts the timer for lease expiry, backoffs, waits and retention. Returns a function that stops it. */
export function startTimers(
  partition: Partition,
  owned: OwnedPartition,
  { checkpointed, catchUp }: { checkpointed(): number; catchUp(): Promise<boolean> },
): () => Promise<void> {
  const { state, journal, directory } = partition;
  const sweepIntervalMs = Math.min(MAX_SWEEP_INTERVAL_MS, expiryOf(partition) / 4);
  let sweepAt = performance.now() + Math.min(sweepIntervalMs, 5000);
  let sweeping: Promise<void> | undefined;
  let endingWaits: Promise<void> | undefined;

  const timer = setInterval(() => {
    if (!owned.isValid()) {
      inheritLeases(state.inboxes, Date.now());
      return;
    }
    if (state.inboxes.timed.size > 0)
      journal.transact((transaction) => expireLeasesAndBackoffs(transaction, EVENTS_PER_STEP));
    if (state.inboxes.turns.mailboxes.size > 0)
      endingWaits ??= endDueWaits(partition, catchUp)
        .catch((err: unknown) => owned.log.warn({ err }, 'could not end the waits that are due'))
        .finally(() => {
          endingWaits = undefined;
        });
    if (sweeping || performance.now() < sweepAt) return;
    sweepAt = performance.now() + sweepIntervalMs;
    sweeping = sweep(partition, checkpointed())
      .catch((err: unknown) => owned.log.warn({ err }, 'could not apply retention'))
      .finally(() => {
        sweeping = undefined;
      });
  }, TICK_MS);

  const onChange = ({ id, removed }: Principal): void => {
    if (removed && (state.inboxes.byAgent.has(id) || state.inboxes.turns.mailboxes.size > 0))
      sweepAt = 0;
  };
  directory.on('change', onChange);

  return async () => {
    clearInterval(timer);
    directory.off('change', onChange);
    await Promise.all([sweeping, endingWaits]);
  };
}
