import {
  type Bus,
  deadLetterRecord,
  lastSequence,
  outboundLog,
  readOwned,
  readRange,
  readRecord,
  receiptsLog,
  type StoredRecord,
} from '@waggle/bus';
import { LogPosition, ReceiptBatch } from '@waggle/protocol';
import type { PartitionState } from './partition-state.ts';

/**
 * Brings a checkpoint's state up to the fence. Each stored step says how much of the outbound log
 * had been applied when it was decided, and the two logs are interleaved in the same way again.
 * Returns how much work that was.
 */
export async function replay(
  bus: Bus,
  state: PartitionState,
  after: number,
  fence: number,
): Promise<number> {
  const receipts = receiptsLog(state.partition);
  const outbound = new OutboundReplay(bus, state);
  let work = 0;
  // Under lazy fsync, a power failure can keep steps about outbound records that it lost. The rest
  // of that owner's steps are then passed over, and their messages are delivered again.
  let orphaned = false;
  for await (const page of readRange(bus, receipts.stream, after, fence)) {
    for (const record of page) {
      const { value: batch, error } = readOwned(record, ReceiptBatch);
      if (!batch) await deadLetterRecord(bus, receipts, record, error);
      else if (record.data.length === 0) orphaned = false;
      for (const { outbound: position = LogPosition.create(), atMs, events } of batch?.steps ??
        []) {
        orphaned ||= !(await outbound.advanceTo(position));
        if (!orphaned) for (const event of events) state.inboxes.apply(event, atMs);
        work += 1;
      }
    }
  }
  return work + outbound.work;
}

class OutboundReplay {
  work = 0;
  private readonly stream: string;
  private pages: AsyncGenerator<StoredRecord[]> | undefined;
  private buffered: StoredRecord[] = [];

  constructor(
    private readonly bus: Bus,
    private readonly state: PartitionState,
  ) {
    this.stream = outboundLog(state.partition).stream;
  }

  /** Applies outbound records up to a position. Returns false if the log has lost that record. */
  async advanceTo({ sequence, timeMs }: LogPosition): Promise<boolean> {
    const { bus, state, stream } = this;
    while (state.position.sequence < sequence) {
      const next = await this.peek();
      if (!next || next.sequence > sequence) break;
      // A later time can mean a reused sequence, or only that a new leader has a slower clock. The
      // target record's own time tells which.
      if (next.timeMs > timeMs && (await readRecord(bus, stream, sequence))?.timeMs !== timeMs)
        break;
      this.work += await state.applyOutbound(this.buffered.splice(0, 1));
    }
    if (state.position.sequence === sequence) return true;
    bus.log.warn({ stream, sequence }, 'the log has lost its newest records');
    return false;
  }

  private async peek(): Promise<StoredRecord | undefined> {
    const { bus, state, stream } = this;
    if (this.buffered.length === 0) {
      this.pages ??= readRange(
        bus,
        stream,
        state.position.sequence,
        await lastSequence(bus, stream),
      );
      this.buffered = (await this.pages.next()).value ?? [];
    }
    return this.buffered[0];
  }
}
