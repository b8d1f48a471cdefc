import type { Bus } from '@waggle/bus';
import { submitCommands } from '@waggle/inbound';
import { formatDuration } from '@waggle/model';
import { type Hold, Stage } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import type { HoldQueue } from './hold-queue.ts';

const EXPIRIES_AT_ONCE = 1000;

/** Periodically expires the holds that nobody has reviewed in time. Returns a function that stops. */
export function startHoldExpiry(
  { bus, config }: Dependencies,
  partition: number,
  holds: HoldQueue,
): () => void {
  const afterMs = Math.min(config.holds.expireAfter, config.retention);
  let busy = false;
  const sweep = async (): Promise<void> => {
    if (busy) return;
    busy = true;
    await expireHolds(bus, holds.all(), afterMs).catch((err: unknown) =>
      bus.log.warn({ err, partition }, 'could not expire holds'),
    );
    busy = false;
  };
  const timer = setInterval(sweep, Math.min(afterMs / 2, 10_000));
  return () => clearInterval(timer);
}

/** Submits a review command for each old hold, so that it ends through the log as any review does. */
async function expireHolds(bus: Bus, holds: Hold[], afterMs: number): Promise<void> {
  const reason = `Nobody reviewed it within ${formatDuration(afterMs)}.`;
  const old = holds.filter(({ atMs }) => atMs + afterMs < Date.now()).slice(0, EXPIRIES_AT_ONCE);
  await submitCommands(
    bus,
    'dispatch',
    old.map(({ conversation, ordinal, recipient }) => ({
      conversation,
      action: {
        $case: 'review',
        value: { conversation, ordinal, recipient, stage: Stage.EXPIRED, reason },
      },
    })),
  );
}
