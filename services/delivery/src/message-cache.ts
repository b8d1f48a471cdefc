import type { StoredRecord } from '@waggle/bus';
import { type Bus, outboundLog, readOwned, readRecord } from '@waggle/bus';
import type { Entry } from '@waggle/protocol';
import { type IndexEntry, OutboundBatch } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { Ledger } from './ledger/ledger.ts';

/** The cache's size, shared equally among all partitions. */
const CACHE_BYTES = 32 * 1024 * 1024;

/** One record's bytes, and where in them each entry's message starts and ends. */
interface CachedRecord {
  readonly bytes: Uint8Array;
  readonly bounds: number[];
}

/**
 * Reads encoded messages from the outbound log through a bounded cache, so that a backlog costs
 * disk and not memory.
 */
export class MessageCache {
  private readonly records: LRUCache<number, CachedRecord>;

  constructor(
    bus: Bus,
    partition: number,
    private readonly ledger: Ledger,
  ) {
    this.records = new LRUCache({
      maxSize: Math.ceil(CACHE_BYTES / bus.partitions),
      sizeCalculation: ({ bytes, bounds }) => 500 + bytes.length + 8 * bounds.length,
      ignoreFetchAbort: true,
      fetchMethod: async (sequence) => {
        const record = await readRecord(bus, outboundLog(partition).stream, sequence);
        const batch = record && readOwned(record, OutboundBatch).value;
        return toCachedRecord(record?.data ?? new Uint8Array(), batch?.entries ?? []);
      },
    });
  }

  /** Caches a record that has just been read, since most messages are handed out at once. */
  add({ sequence, data }: StoredRecord, { entries }: OutboundBatch): void {
    this.records.set(sequence, toCachedRecord(data, entries));
  }

  /** Returns a message only if it is in memory, as nearly every one is when it is handed out. */
  recent(conversation: string, ordinal: number): Uint8Array | undefined {
    const location = this.ledger.recentLocation(conversation, ordinal);
    return location?.origin === 0
      ? messageIn(this.records.get(location.sequence), location.index)
      : undefined;
  }

  /** Returns the message at an ordinal, or undefined once retention has removed it. */
  async at(conversation: string, ordinal: number): Promise<Uint8Array | undefined> {
    const entry = await this.ledger.entry(conversation, ordinal);
    return entry && this.of(conversation, entry);
  }

  async of(conversation: string, entry: IndexEntry): Promise<Uint8Array | undefined> {
    if (entry.origin > 0 && entry.origin < entry.ordinal)
      return this.at(conversation, entry.origin);
    const messages = this.records.get(entry.sequence) ?? (await this.records.fetch(entry.sequence));
    return messageIn(messages, entry.index);
  }
}

/**
 * Finds where each message is in its record, of which a decoded message is a view. The record is
 * copied, because it would otherwise keep alive the whole buffer that it was read into.
 */
function toCachedRecord(bytes: Uint8Array, entries: Entry[]): CachedRecord {
  const bounds: number[] = [];
  for (const { content } of entries) {
    const message = content?.$case === 'posted' ? content.value.message : undefined;
    const start = message?.length ? message.byteOffset - bytes.byteOffset : 0;
    bounds.push(start, start + (message?.length ?? 0));
  }
  return { bytes: new Uint8Array(bytes), bounds };
}

function messageIn(messages: CachedRecord | undefined, index: number): Uint8Array | undefined {
  const end = messages?.bounds[2 * index + 1];
  return end ? messages.bytes.subarray(messages.bounds[2 * index], end) : undefined;
}
