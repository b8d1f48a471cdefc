import { LRUCache } from 'lru-cache';
import type { LedgerStream } from './ledger-stream.ts';

/** The cache's size, shared equally among all partitions. */
const CACHE_BYTES = 8 * 1024 * 1024;
/** A shorter list is as quick to ask the broker for as to check. */
const MIN_CACHED_PAGES = 16;

/**
 * Lists the numbers of each conversation's pages. The broker's answer grows with the conversation,
 * so long lists are cached. Only the partition's owner adds pages, and retention removes the oldest
 * first, so a cached list is right for as long as its first page is stored.
 */
export class PageLists {
  private readonly lists: LRUCache<string, number[]>;
  private extensions = 0;

  constructor(
    private readonly stream: LedgerStream,
    partitions: number,
  ) {
    this.lists = new LRUCache({
      maxSize: Math.ceil(CACHE_BYTES / partitions),
      sizeCalculation: ({ length }) => 200 + 8 * length,
    });
  }

  /** Returns the stored pages together with `recent`, which are those in memory, in order. */
  async list(conversation: string, recent: number[]): Promise<number[]> {
    const { stream, extensions } = this;
    const cached = this.lists.get(conversation);
    if (cached && (await stream.readLast(stream.subjects.entries(conversation, cached[0] ?? 0))))
      return union(cached, recent);

    this.lists.delete(conversation);
    const pattern = stream.subjects.entries(conversation, '*');
    const stored = (await stream.listSubjects(pattern)).map((subject) =>
      Number(subject.slice(pattern.length - 1)),
    );
    const pages = union([], [...stored, ...recent]);
    // A list that was on its way during `extend` may lack the pages that were added.
    if (pages.length >= MIN_CACHED_PAGES && extensions === this.extensions)
      this.lists.set(conversation, [...pages]);
    return pages;
  }

  /** Adds to each cached list the pages that are about to be stored. */
  extend(pagesOf: (conversation: string) => number[]): void {
    this.extensions++;
    for (const [conversation, pages] of [...this.lists.entries()]) {
      const added = pagesOf(conversation);
      if (added.length > 0) this.lists.set(conversation, union(pages, added));
    }
  }
}

function union(sorted: number[], others: number[]): number[] {
  const added = [...new Set(others)].filter((page) => sorted.lastIndexOf(page) < 0);
  return added.length === 0 ? [...sorted] : sorted.concat(added).sort((a, b) => a - b);
}
