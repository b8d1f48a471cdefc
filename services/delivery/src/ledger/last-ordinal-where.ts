import type { IndexEntry } from '@waggle/protocol';
import type { Ledger } from './ledger.ts';

/**
 * Finds, by binary search, the last ordinal whose entry passes a test that holds for some prefix of
 * the range. Returns `first - 1` if none does. An entry that has aged out passes.
 */
export async function lastOrdinalWhere(
  ledger: Ledger,
  conversation: string,
  first: number,
  last: number,
  passes: (entry: IndexEntry) => boolean,
): Promise<number> {
  let low = first - 1;
  for (let high = last; low < high; ) {
    const middle = Math.ceil((low + high) / 2);
    const entry = await ledger.entry(conversation, middle);
    if (!entry || passes(entry)) low = middle;
    else high = middle - 1;
  }
  return low;
}
