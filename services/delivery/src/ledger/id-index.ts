/**
 * Finds an id in a conversation with a number of reads that is logarithmic in its length: one for
 * each of the largest complete blocks (see `id-blocks.ts`), and then the pages after the last block.
 *
 * A shard names the pages that it covers, and covers only full ones, which never change. Every other
 * page is read. So a shard that is missing, damaged or written by a former owner can slow a search,
 * but cannot change its answer. A shard is stored after its pages, so retention removes it after them.
 */
import type { IdShard, IndexEntry } from '@waggle/protocol';
import {
  type Block,
  blocksAt,
  digestOf,
  endOf,
  largestBlocks,
  shardCount,
  TOP_LEVEL,
} from './id-blocks.ts';
import { IdShards } from './id-shards.ts';
import type { IndexQueue } from './index-queue.ts';
import type { LedgerStream } from './ledger-stream.ts';

const READS_AT_ONCE = 8;

export interface IdSearch {
  readonly conversation: string;
  readonly id: string;
  /** The numbers of the conversation's pages, in order. */
  readonly pages: number[];
  /** The first page that may still have entries to be stored. */
  readonly openPage: number;
  /** The search goes outward from this page. */
  readonly near: number;
  read(page: number): Promise<IndexEntry[]>;
}

export class IdIndex {
  constructor(
    private readonly stream: LedgerStream,
    private readonly queue: IndexQueue,
  ) {}

  async search(search: IdSearch): Promise<IndexEntry | undefined> {
    const { conversation, id, pages, openPage, near } = search;
    const shards = new IdShards(this.stream, conversation);
    const digest = digestOf(id);
    const distance = ({ pages }: Block): number =>
      Math.max(0, (pages[0] ?? 0) - near, near - (pages.at(-1) ?? 0));
    const nearestFirst = (blocks: Block[]): Block[] =>
      blocks.sort((a, b) => distance(a) - distance(b));

    /** Makes one read, and returns the entry or the smaller blocks that may hold it. */
    const narrow = async (block: Block): Promise<(Block | IndexEntry)[]> => {
      if (block.level === 0) {
        const entry = (await search.read(block.number)).findLast((one) => one.routing?.id === id);
        return entry ? [entry] : [];
      }
      const shard = await shards.read(block, digest % shardCount(block.level));
      if (shard) return nearestFirst(blocksAt(0, pagesToRead(block, shard, digest)));
      this.addBlock(conversation, block);
      return nearestFirst(largestBlocks(block.level - 1, block.pages, openPage));
    };

    // The steps keep their order, so that of two messages with one key the nearer is found.
    let steps: (Block | IndexEntry)[] = nearestFirst(largestBlocks(TOP_LEVEL, pages, openPage));
    for (let size = 1; steps[0] && 'level' in steps[0]; size = Math.min(2 * size, READS_AT_ONCE)) {
      const next = steps.slice(0, size).map((step) => ('level' in step ? narrow(step) : [step]));
      steps = [...(await Promise.all(next)).flat(), ...steps.slice(size)];
    }
    return steps[0] as IndexEntry | undefined;
  }

  /** Indexes, in the background, the blocks completed while `openPage` moved on from `formerPage`. */
  addBlocks(conversation: string, pages: number[], formerPage: number, openPage: number): void {
    for (const block of largestBlocks(TOP_LEVEL, pages, openPage))
      if (block.level > 0 && endOf(block) > formerPage) this.addBlock(conversation, block);
  }

  private addBlock(conversation: string, block: Block): void {
    this.queue.add(`${conversation} ${block.level} ${block.number}`, () =>
      new IdShards(this.stream, conversation).complete(block),
    );
  }
}

/** The pages of a block that its shard has the digest in, or says nothing about. */
function pagesToRead(block: Block, { covered, digests, pages }: IdShard, digest: number): number[] {
  const matching = pages.filter((_, i) => digests[i] === digest);
  return block.pages.filter(
    (page) =>
      matching.includes(page) || !covered.some(({ first, last }) => first <= page && page <= last),
  );
}
