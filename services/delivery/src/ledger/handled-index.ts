/**
 * Lets a listing read only the `handled` receipts of the messages that it shows.
 *
 * An agent's receipts are stored in the order of handling, and listed in the order of arrival. So
 * each agent has a tree over its records, whose links say when the messages under them arrived. The
 * tree only grows: new links join the root, and 64 links of one level move into a node. The records
 * after the tree's end are read directly, whichever release wrote them, until there are enough to add.
 *
 * A node or a root is stored after all that it links to, so retention removes it last.
 */
import type { StoredRecord } from '@waggle/bus';
import {
  BinaryReader,
  encode,
  type HandledLink,
  HandledNode,
  HandledTimes,
  LedgerRecord,
  type Receipt,
} from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import { type HandledGroup, spanning } from './handled-group.ts';
import type { IndexQueue } from './index-queue.ts';
import type { LedgerStream } from './ledger-stream.ts';

const LINKS_PER_NODE = 64;
/** The records after a tree's end are added to it once they reach either limit. */
const MAX_UNINDEXED = { records: 32, bytes: 128 * 1024 };
const MAX_COUNTED_AGENTS = 4096;
/** The protobuf tag of a LedgerRecord's times. */
const TIMES_TAG = 26;

export class HandledIndex {
  /** How near each agent is to MAX_UNINDEXED, from 0 to 1. A listing makes up for a lost count. */
  private readonly unindexed = new LRUCache<string, number>({
    maxSize: MAX_COUNTED_AGENTS,
    sizeCalculation: () => 1,
  });

  constructor(
    private readonly stream: LedgerStream,
    private readonly queue: IndexQueue,
  ) {}

  /** Returns groups that together hold all of an agent's stored receipts. */
  async groups(agent: string): Promise<HandledGroup[]> {
    const { links, rest } = await this.readRoot(agent);
    const groups = links.map((link) => this.linkedGroup(agent, link));
    let unindexed = 0;
    for await (const record of rest) {
      groups.push(this.recordGroup(agent, record));
      unindexed += shareOfLimit(record.data.length);
    }
    if (unindexed >= 1) this.extendLater(agent);
    return groups;
  }

  /** Takes the sizes of newly stored records, and extends the agent's tree once enough are waiting. */
  noteStored(agent: string, sizes: number[]): void {
    let unindexed = this.unindexed.get(agent) ?? 0;
    for (const size of sizes) unindexed += shareOfLimit(size);
    if (unindexed >= 1) this.extendLater(agent);
    else this.unindexed.set(agent, unindexed);
  }

  private extendLater(agent: string): void {
    this.unindexed.delete(agent);
    this.queue.add(`handled ${agent}`, () => this.extend(agent));
  }

  private async extend(agent: string): Promise<void> {
    const { stream } = this;
    const { links, rest } = await this.readRoot(agent);
    let through: HandledNode['through'];
    for await (const record of rest) {
      const { sequence, timeMs } = record;
      through = { sequence, timeMs };
      links.push({
        sequence,
        level: 0,
        times: this.timesIn(agent, record),
        firstSequence: sequence,
        lastSequence: sequence,
      });
      for (let level = 0; links.at(-LINKS_PER_NODE)?.level === level; level++) {
        const moved = links.splice(-LINKS_PER_NODE);
        const node = encode(HandledNode, { links: moved, through: undefined });
        links.push({
          sequence: await stream.write(stream.subjects.handledNode(agent), node),
          level: level + 1,
          times: spanning(moved.flatMap(({ times }) => times ?? [])),
          firstSequence: moved[0]?.firstSequence ?? 1,
          lastSequence: sequence,
        });
      }
    }
    if (through)
      await stream.write(
        stream.subjects.handledRoot(agent),
        encode(HandledNode, { links, through }),
      );
  }

  /** Returns the links in an agent's root, and the records that they do not cover. */
  private async readRoot(
    agent: string,
  ): Promise<{ links: HandledLink[]; rest: AsyncIterable<StoredRecord> | StoredRecord[] }> {
    const { stream } = this;
    const [subject, rootSubject] = [
      stream.subjects.handled(agent),
      stream.subjects.handledRoot(agent),
    ];
    const last = await stream.readLast(subject);
    if (!last) return { links: [], rest: [] };
    const root = stream.decode(HandledNode, rootSubject, await stream.readLast(rootSubject));
    // A restore may renumber the stream. The records then have new times too, and the tree is void.
    const end = root?.through && (await stream.readAt(root.through.sequence));
    return end && end.timeMs === root.through?.timeMs
      ? { links: root.links, rest: stream.readBetween(subject, end.sequence + 1, last.sequence) }
      : { links: [], rest: stream.readBetween(subject, 1, last.sequence) };
  }

  private linkedGroup(agent: string, link: HandledLink): HandledGroup {
    const { stream } = this;
    const { sequence, level, times = HandledTimes.create(), firstSequence, lastSequence } = link;
    const open: HandledGroup['open'] = async () => {
      const record = await stream.readAt(sequence);
      if (level === 0) return { groups: [], receipts: this.receiptsIn(agent, record) };
      const node = stream.decode(HandledNode, stream.subjects.handledNode(agent), record);
      const groups = node?.links.map((one) => this.linkedGroup(agent, one)) ?? [];
      if (!node) {
        const under = stream.readBetween(
          stream.subjects.handled(agent),
          firstSequence,
          lastSequence,
        );
        for await (const one of under) groups.push(this.recordGroup(agent, one));
      }
      return { groups, receipts: [] };
    };
    return { times, open };
  }

  private recordGroup(agent: string, record: StoredRecord): HandledGroup {
    return {
      times: this.timesIn(agent, record),
      open: async () => ({ groups: [], receipts: this.receiptsIn(agent, record) }),
    };
  }

  /** Reads the times at the start of a record. Those of an earlier release's come from its receipts. */
  private timesIn(agent: string, record: StoredRecord): HandledTimes {
    const subject = this.stream.subjects.handled(agent);
    return (
      this.stream.decode({ decode: leadingTimes }, subject, record) ??
      spanning(
        this.receiptsIn(agent, record).flatMap(({ run }) =>
          run ? { fromMs: run.fromMs, toMs: run.untilMs, untilMs: run.untilMs } : [],
        ),
      )
    );
  }

  private receiptsIn(agent: string, record: StoredRecord | undefined): Receipt[] {
    const subject = this.stream.subjects.handled(agent);
    return this.stream.decode(LedgerRecord, subject, record)?.receipts ?? [];
  }
}

function leadingTimes(data: Uint8Array): HandledTimes | undefined {
  const reader = new BinaryReader(data);
  return reader.uint32() === TIMES_TAG ? HandledTimes.decode(reader, reader.uint32()) : undefined;
}

function shareOfLimit(bytes: number): number {
  return Math.max(1 / MAX_UNINDEXED.records, bytes / MAX_UNINDEXED.bytes);
}
