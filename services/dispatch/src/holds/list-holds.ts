import type { Directory } from '@waggle/directory';
import type { Hold, HoldsRequest } from '@waggle/protocol';
import type { HoldQueue } from './hold-queue.ts';

const HOLDS_PER_PAGE = 1000;

/** Returns one page of the holds that wait for an owner, by conversation, ordinal and recipient. */
export function listHolds(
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
    .slice(0, HOLDS_PER_PAGE);
}

function compare(a: Hold, b: Hold): number {
  const compareText = (x: string, y: string): number => Number(x > y) - Number(x < y);
  return (
    compareText(a.conversation, b.conversation) ||
    a.ordinal - b.ordinal ||
    compareText(a.recipient, b.recipient)
  );
}
