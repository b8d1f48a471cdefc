/**
 * The layout of the index of ids, which is part of the storage format.
 *
 * A conversation's pages form aligned blocks: 16 pages at level 1, 256 at level 2, and so on. A
 * block's index is split by digest into shards: one at level 1, 16 at level 2, and so on. So every
 * shard has about 2,048 ids, and looking for an id in a block of any size reads one shard.
 */
import { PAGE_SIZE } from './subjects.ts';

export const FAN_OUT = 16;
/** An ordinal has 32 bits, so no conversation can complete a block of a higher level. */
export const TOP_LEVEL = 6;

export interface Block {
  /** At level 0, a block is one page, and has that page's number. */
  readonly level: number;
  readonly number: number;
  /** Those of its pages that exist, in order. */
  readonly pages: number[];
}

/** The last 32 bits of a message's id, which is in base 32 and ends with a hash. */
export function digestOf(id: string): number {
  let digest = 0;
  for (let at = Math.max(0, id.length - 7); at < id.length; at++) {
    const code = id.charCodeAt(at);
    digest = (digest << 5) | (code < 97 ? code - 48 : code - 87);
  }
  return digest >>> 0;
}

export const shardCount = (level: number): number => FAN_OUT ** (level - 1);

/** The first page after a block. */
export const endOf = ({ level, number }: Block): number => (number + 1) * FAN_OUT ** level;

/** Whether a range of ordinals includes the first of a block, which completes the block before. */
export function completesBlock(first: number, last: number): boolean {
  return last - (last % (FAN_OUT * PAGE_SIZE)) >= first;
}

/** Splits sorted pages into the blocks of one level. */
export function blocksAt(level: number, pages: number[]): Block[] {
  const size = FAN_OUT ** level;
  const blocks: Block[] = [];
  let block: Block | undefined;
  for (const page of pages) {
    const number = Math.floor(page / size);
    if (block?.number !== number) {
      block = { level, number, pages: [] };
      blocks.push(block);
    }
    block.pages.push(page);
  }
  return blocks;
}

/**
 * Splits sorted pages into the largest blocks, up to `level`, that should have an index, and single
 * pages for the rest. A block has none until it ends before `openPage`. Nor has one that is mostly
 * empty, as when a short conversation begins near the end of a block.
 */
export function largestBlocks(level: number, pages: number[], openPage: number): Block[] {
  const fewestPages = FAN_OUT ** level / 4;
  if (pages.length < fewestPages) return level > 0 ? largestBlocks(level - 1, pages, openPage) : [];
  return blocksAt(level, pages).flatMap((block) =>
    level === 0 || (endOf(block) <= openPage && block.pages.length >= fewestPages)
      ? block
      : largestBlocks(level - 1, block.pages, openPage),
  );
}
