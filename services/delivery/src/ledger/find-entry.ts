import { conversationOf, timeHintOf } from '@waggle/model';
import type { IndexEntry } from '@waggle/protocol';
import type { Ledger } from './ledger.ts';
import type { EntryLocation } from './ledger-buffer.ts';
import { pageOf } from './subjects.ts';

const GUESSES = 2;

/**
 * Looks for a message in its own conversation's pages: first near the time in its id, if it has
 * one, and then through the index of ids. The time is a client's, so it guides the search and never
 * ends it.
 */
export async function findEntry(ledger: Ledger, id: string): Promise<IndexEntry | undefined> {
  const conversation = conversationOf(id);
  const hint = timeHintOf(id);
  if (hint === undefined) return ledger.search(conversation, id);
  const recent = ledger.findRecent(conversation, id);
  if (recent) return recent;

  // In a conversation with a steady pace, the first guess finds the page. For any other, the binary
  // search below bounds the cost.
  const matches = (entry: IndexEntry): boolean => entry.routing?.id === id;
  let guess = pageAt(hint, ledger.recentEnds(conversation));
  for (let guesses = 0; guesses < GUESSES && Number.isSafeInteger(guess); guesses++) {
    const entries = await ledger.readPageQuickly(conversation, guess);
    const found = entries.findLast(matches);
    if (found) return found;
    guess = pageAt(hint, entries);
  }

  const pages = await ledger.pageNumbers(conversation);
  let low = 0;
  for (let high = pages.length - 1; low < high; ) {
    const middle = (low + high) >>> 1;
    const entries = await ledger.page(conversation, pages[middle] ?? 0);
    const found = entries.findLast(matches);
    if (found) return found;
    if ((entries.at(-1)?.atMs ?? 0) < hint) low = middle + 1;
    else high = middle - 1;
  }
  return ledger.search(conversation, id, pages[low]);
}

/** Estimates the page for a time, assuming that the conversation kept the pace of these entries. */
function pageAt(timeMs: number, [first, ...rest]: EntryLocation[]): number {
  const last = rest.at(-1);
  if (!first || !last) return Number.NaN;
  const pace = (last.ordinal - first.ordinal) / (last.atMs - first.atMs);
  return pageOf(Math.max(0, first.ordinal + pace * (timeMs + 500 - first.atMs)));
}
