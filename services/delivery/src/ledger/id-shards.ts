/** Reads the shards of the index of ids, and builds those that are missing. */
import type { StoredRecord } from '@waggle/bus';
import { encode, IdShard, type IndexEntry, LedgerRecord, type PageRange } from '@waggle/protocol';
import { type Block, blocksAt, digestOf, FAN_OUT, shardCount } from './id-blocks.ts';
import type { LedgerStream } from './ledger-stream.ts';
import { PAGE_SIZE } from './subjects.ts';

export class IdShards {
  constructor(
    private readonly stream: LedgerStream,
    private readonly conversation: string,
  ) {}

  async read(block: Block, shard: number): Promise<IdShard | undefined> {
    const subject = this.subjectOf(block, shard);
    return this.stream.decode(IdShard, subject, await this.stream.readLast(subject));
  }

  /** Stores whichever of a block's shards are missing. */
  async complete(block: Block): Promise<void> {
    for (let shard = 0; shard < shardCount(block.level); shard++)
      await this.readOrBuild(block, shard);
  }

  private async readOrBuild(block: Block, shard: number): Promise<IdShard> {
    return (
      (await this.read(block, shard)) ??
      (block.level === 1 ? this.buildFromPages(block) : this.buildFromShards(block, shard))
    );
  }

  private async buildFromPages(block: Block): Promise<IdShard> {
    const built = IdShard.create();
    const full = await Promise.all(block.pages.map((page) => this.digestsIfFull(page)));
    for (const [i, page] of block.pages.entries()) {
      const digests = full[i];
      if (!digests) continue;
      cover(built.covered, { first: page, last: page });
      built.digests.push(...digests);
      built.pages.push(...digests.map(() => page));
    }
    await this.write(block, 0, built);
    return built;
  }

  /** One shard of each smaller block makes 16 of this block's. All are stored, and one is returned. */
  private async buildFromShards(block: Block, shard: number): Promise<IdShard> {
    const step = shardCount(block.level - 1);
    const covered: PageRange[] = [];
    const built = Array.from({ length: FAN_OUT }, () => ({ ...IdShard.create(), covered }));
    const builtFor = (digest: number): IdShard =>
      built[Math.floor(digest / step) % FAN_OUT] as IdShard;
    for (const smaller of blocksAt(block.level - 1, block.pages)) {
      const source = await this.readOrBuild(smaller, shard % step);
      for (const range of source.covered) cover(covered, range);
      source.digests.forEach((digest, i) => {
        const { digests, pages } = builtFor(digest);
        digests.push(digest);
        pages.push(source.pages[i] ?? 0);
      });
    }
    await Promise.all(built.map((one, i) => this.write(block, (shard % step) + i * step, one)));
    return builtFor(shard);
  }

  /** The digests of a page's messages, if the page has all of its entries and so cannot change. */
  private async digestsIfFull(page: number): Promise<number[] | undefined> {
    const { stream } = this;
    const subject = stream.subjects.entries(this.conversation, page);
    const ifFull = (records: StoredRecord[]): number[] | undefined => {
      const byOrdinal = new Map<number, IndexEntry>();
      for (const record of records)
        for (const entry of stream.decode(LedgerRecord, subject, record)?.entries ?? [])
          byOrdinal.set(entry.ordinal, entry);
      // There is no ordinal 0.
      if (byOrdinal.size < (page === 0 ? PAGE_SIZE - 1 : PAGE_SIZE)) return undefined;
      return [...byOrdinal.values()].flatMap(({ routing }) =>
        routing ? digestOf(routing.id) : [],
      );
    };
    return ifFull(await stream.readQuickly(subject)) ?? ifFull(await stream.read(subject));
  }

  private write(block: Block, shard: number, value: IdShard): Promise<number> {
    return this.stream.write(this.subjectOf(block, shard), encode(IdShard, value));
  }

  private subjectOf({ level, number }: Block, shard: number): string {
    return this.stream.subjects.ids(this.conversation, level, number, shard);
  }
}

/** Adds a range that comes after all the others. */
function cover(ranges: PageRange[], { first, last }: PageRange): void {
  const previous = ranges.at(-1);
  if (previous?.last === first - 1) previous.last = last;
  else ranges.push({ first, last });
}
