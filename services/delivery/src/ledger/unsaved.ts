import { append } from '@waggle/model';
import type { IndexEntry, Receipt } from '@waggle/protocol';

/** What the ledger has been told between two checkpoints. */
export class Unsaved {
  /** By conversation, in order. */
  readonly entries = new Map<string, IndexEntry[]>();
  readonly receipts: Receipt[] = [];

  addEntry(conversation: string, entry: IndexEntry): void {
    append(this.entries, conversation, entry);
  }

  entry(conversation: string, ordinal: number): IndexEntry | undefined {
    const entries = this.entries.get(conversation);
    const offset = ordinal - (entries?.[0]?.ordinal ?? Number.POSITIVE_INFINITY);
    if (!entries || offset < 0) return undefined;
    // Ordinals have no gaps, unless a record was lost.
    const guess = entries[offset];
    return guess?.ordinal === ordinal ? guess : entries.findLast((e) => e.ordinal === ordinal);
  }
}
