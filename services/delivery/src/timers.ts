import type { OwnedPartition } from '@waggle/partitions';
import type { Principal } from '@waggle/protocol';
import { EVENTS_PER_STEP } from './journal.ts';
import type { Partition } from './partition.ts';
import { expiryOf, sweep } from './retention.ts';
import { expireLeasesAndBackoffs, inheritLeases } from './turns/turn-lease.ts';

const TICK_MS = 100;
const MAX_SWEEP_INTERVAL_MS = 60_000;

/** Starts the timer for lease expiry, backoffs and retention. Returns a function that stops it. */
export function startTimers(
  partition: Partition,
  owned: OwnedPartition,
  checkpointed: () => number,
): () => Promise<void> {
  const { state, journal, directory } = partition;
  const sweepIntervalMs = Math.min(MAX_SWEEP_INTERVAL_MS, expiryOf(partition) / 4);
  let sweepAt = performance.now() + Math.min(sweepIntervalMs, 5000);
  let sweeping: Promise<void> | undefined;

  const timer = setInterval(() => {
    if (!owned.isValid()) {
      inheritLeases(state.inboxes, Date.now());
      return;
    }
    if (state.inboxes.timed.size > 0)
      journal.transact((transaction) => expireLeasesAndBackoffs(transaction, EVENTS_PER_STEP));
    if (sweeping || performance.now() < sweepAt) return;
    sweepAt = performance.now() + sweepIntervalMs;
    sweeping = sweep(partition, checkpointed())
      .catch((err: unknown) => owned.log.warn({ err }, 'could not apply retention'))
      .finally(() => {
        sweeping = undefined;
      });
  }, TICK_MS);

  const onChange = ({ id, removed }: Principal): void => {
    if (removed && state.inboxes.byAgent.has(id)) sweepAt = 0;
  };
  directory.on('change', onChange);

  return async () => {
    clearInterval(timer);
    directory.off('change', onChange);
    await sweeping;
  };
}
