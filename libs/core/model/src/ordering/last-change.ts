import type { LastChange } from '@waggle/protocol';

/** The order of a list of conversations: the most recently changed first, and then by id. */
export function latestFirst(a: LastChange, b: LastChange): number {
  return (
    b.atMs - a.atMs ||
    Number(a.conversation > b.conversation) - Number(a.conversation < b.conversation)
  );
}
