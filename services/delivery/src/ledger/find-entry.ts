import { conversationOf, timeHintOf } from '@waggle/model';
import type { IndexEntry } from '@waggle/protocol';
import type { Ledger } from './ledger.ts';
import { pageOf } from './subjects.ts';

const PAGES_AT_ONCE = 8;
const GUESSES = 2;

/**
 * Looks for a message in its own conversation's index: outward from the time in its id, or newest
 * first if the id has none. The time is a client's, so it guides the search and never ends it.
 */
export async function findEntry(ledger: Ledger, id: string): Promise<IndexEntry | undefined> {
  const conversation = conversationOf(id);
  const matches = (entry: IndexEntry): boolean => entry.routing?.id === id;
  let seen: IndexEntry[] = [];
  for (const entries of ledger.recentEntries(conversation)) {
    const found = entries.findLast(matches);
    if (found) return found;
    seen = [...entries.slice(0, 1), ...(seen.length > 0 ? seen : entries).slice(-1)];
  }

  // In a conversation with a steady pace, the first guess finds the page. For any other, the binary
  // search below bounds the cost.
  const hint = timeHintOf(id);
  for (let guesses = 0; hint !== undefined && guesses < GUESSES; guesses++) {
    const guess = pageAt(hint, seen);
    if (!Number.isSafeInteger(guess)) break;
    seen = await ledger.readPageQuickly(conversation, guess);
    const found = seen.findLast(matches);
    if (found) return found;
  }

  const pages = await ledger.pageNumbers(conversation);
  let low = hint === undefined ? pages.length - 1 : 0;
  for (let high = pages.length - 1; low < high; ) {
    const middle = (low + high) >>> 1;
    seen = await ledger.page(conversation, pages[middle] ?? 0);
    const found = seen.findLast(matches);
    if (found) return found;
    if ((seen.at(-1)?.atMs ?? 0) < (hint ?? 0)) low = middle + 1;
    else high = middle - 1;
  }

  const start = pages[Math.min(low, pages.length - 1)] ?? 0;
  pages.sort((a, b) => Math.abs(a - start) - Math.abs(b - start));
  for (let size = 1; pages.length > 0; size = Math.min(2 * size, PAGES_AT_ONCE)) {
    const read = pages.splice(0, size).map((page) => ledger.page(conversation, page));
    for (const entries of await Promise.all(read)) {
      const found = entries.findLast(matches);
      if (found) return found;
    }
  }
  return undefined;
}

/** Estimates the page for a time, assuming that the conversation kept the pace of these entries. */
function pageAt(timeMs: number, [first, ...rest]: IndexEntry[]): number {
  const last = rest.at(-1);
  if (!first || !last) return Number.NaN;
  const pace = (last.ordinal - first.ordinal) / (last.atMs - first.atMs);
  return pageOf(Math.max(0, first.ordinal + pace * (timeMs + 500 - first.atMs)));
}
