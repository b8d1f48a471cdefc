import type { InboxKey } from '@waggle/protocol';

/** Sorts an inbox oldest first. This keeps each conversation in order, because its entries' times never decrease. */
export function compareKeys(a: InboxKey, b: InboxKey): number {
  if (a.atMs !== b.atMs) return a.atMs - b.atMs;
  if (a.conversation !== b.conversation) return a.conversation < b.conversation ? -1 : 1;
  return a.ordinal - b.ordinal;
}

/** The most message bytes in one answer from delivery, though a larger message may go alone. */
export const PAGE_BYTES = 768 * 1024;
