import { type Bus, outboundLog, readOwned, readRecord } from '@waggle/bus';
import { type IndexEntry, OutboundBatch } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { Ledger } from './ledger/ledger.ts';

/** Over all partitions. */
const CACHE_BYTES = 48 * 1024 * 1024;

/** One record's encoded messages, by index. */
type Messages = (Uint8Array | undefined)[];

/** Reads messages from the outbound log, so that a backlog costs disk and not memory. */
export class Bodies {
  private readonly records: LRUCache<number, Messages>;

  constructor(
    bus: Bus,
    partition: number,
    private readonly ledger: Ledger,
  ) {
    this.records = new LRUCache({
      maxSize: Math.ceil(CACHE_BYTES / bus.partitions),
      sizeCalculation: (messages) => messages.reduce((sum, m) => sum + 300 + (m?.length ?? 0), 500),
      ignoreFetchAbort: true,
      fetchMethod: async (sequence) => {
        const record = await readRecord(bus, outboundLog(partition).stream, sequence);
        const batch = record && readOwned(record, OutboundBatch).value;
        return batch ? messagesOf(batch) : [];
      },
    });
  }

  /** Keeps a record that has just been read, since most messages are handed out at once. */
  keep(sequence: number, batch: OutboundBatch): void {
    this.records.set(sequence, messagesOf(batch));
  }

  /** Undefined once retention has removed it. */
  async at(conversation: string, ordinal: number): Promise<Uint8Array | undefined> {
    const entry = await this.ledger.entry(conversation, ordinal);
    return entry && this.of(conversation, entry);
  }

  async of(conversation: string, entry: IndexEntry): Promise<Uint8Array | undefined> {
    if (entry.origin > 0 && entry.origin < entry.ordinal)
      return this.at(conversation, entry.origin);
    const messages = this.records.get(entry.sequence) ?? (await this.records.fetch(entry.sequence));
    return messages?.[entry.index];
  }
}

function messagesOf({ entries }: OutboundBatch): Messages {
  return entries.map(({ content }) =>
    content?.$case === 'posted' ? content.value.message : undefined,
  );
}
