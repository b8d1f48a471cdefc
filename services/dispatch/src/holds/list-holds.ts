import type { Directory } from '@waggle/directory';
import type { Hold, HoldsRequest } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import type { HoldQueue } from './hold-queue.ts';

const PAGE = 1000;

/** Reports the queue's size and expires its old holds. Returns the way to stop. */
export function keepHolds(
  { bus, config, clerk }: Dependencies,
  partition: number,
  holds: HoldQueue,
): () => void {
  const afterMs = Math.min(config.holds.expireAfter, config.retention);
  let busy = false;
  const sweep = async (): Promise<void> => {
    if (busy) return;
    busy = true;
    await clerk
      .expire(holds.all(), afterMs)
      .catch((err: unknown) => bus.log.warn({ err, partition }, 'could not expire holds'));
    busy = false;
  };
  const timer = setInterval(sweep, Math.min(afterMs / 2, 10_000));
  const stopReporting = bus.metrics.gauge(
    'waggle_held_messages',
    'Messages that wait for an owner.',
    () => [[holds.size, { partition }]],
  );
  return () => {
    clearInterval(timer);
    stopReporting();
  };
}

export function pageOfHolds(
  holds: HoldQueue,
  directory: Directory,
  { owner, after }: HoldsRequest,
): Hold[] {
  return holds
    .all()
    .filter(
      (hold) => directory.ownerOf(hold.recipient) === owner && (!after || compare(hold, after) > 0),
    )
    .sort(compare)
    .slice(0, PAGE);
}

function compare(a: Hold, b: Hold): number {
  const order = (x: string, y: string): number => Number(x > y) - Number(x < y);
  return (
    order(a.conversation, b.conversation) ||
    a.ordinal - b.ordinal ||
    order(a.recipient, b.recipient)
  );
}
