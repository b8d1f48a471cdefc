/**
 * The writing end of a log that has one owner at a time.
 *
 * Each write expects the sequence of the one before, and only one is ever in flight. A new owner
 * starts by writing an empty record, the fence. From then on the old owner's next write expects a
 * sequence that has passed, so the broker refuses it, and it never gets to make a second. No stale
 * record can enter the log, and readers have nothing to filter.
 */
import { headers } from '@nats-io/transport-node';
import { isConflict, RetryableError, retrying } from '@waggle/nats';
import type { Codec } from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import type { Stream } from '../layout.ts';
import { lastSequence, readRecord, type StoredRecord } from '../streams/read.ts';
import { storeOnce } from '../streams/write.ts';

const EPOCH_HEADER = 'Waggle-Epoch';
const WRITE_RETRY_MS = 30_000;

/** Another replica has taken over the log, so this one must drop its state. */
export class FencedError extends Error {}

/** The epoch of the owner that wrote a record, or 0 if no owner did. */
export function epochOf(record: StoredRecord | undefined): number {
  return Number(record?.headers?.get(EPOCH_HEADER)) || 0;
}

/** Decodes a record of a fenced log, or says why not. A fence decodes as the empty message. */
export function readOwned<T>(
  record: StoredRecord,
  codec: Codec<T>,
): { value?: T; error?: unknown } {
  try {
    if (epochOf(record) === 0) throw new Error("it was not written by the partition's owner");
    return { value: codec.decode(record.data) };
  } catch (error) {
    return { error };
  }
}

export interface LogOwner {
  readonly epoch: number;
  readonly signal: AbortSignal;
}

export class FencedLog {
  private broken: unknown;
  private writing = false;

  private constructor(
    private readonly bus: Bus,
    private readonly log: Stream,
    private readonly owner: LogOwner,
    private last: number,
  ) {}

  /** Fences the previous owner. Everything that it ever committed is below `sequence`. */
  static open(bus: Bus, log: Stream, owner: LogOwner): Promise<FencedLog> {
    return retrying(async () => {
      const last = await lastSequence(bus, log.stream);
      const newest = last > 0 ? await readRecord(bus, log.stream, last) : undefined;
      if (epochOf(newest) > owner.epoch) throw new FencedError(`${log.stream} has a newer owner`);
      const opened = new FencedLog(bus, log, owner, last);
      await opened.append(new Uint8Array()).catch((error: unknown) => {
        throw error instanceof FencedError ? new RetryableError(error.message) : error;
      });
      return opened;
    }, owner);
  }

  /** The sequence of the last record written. */
  get sequence(): number {
    return this.last;
  }

  /** Stores a record. After one failure every later write fails too, because the failed one may still be stored. */
  async append(data: Uint8Array): Promise<number> {
    if (this.broken) throw this.broken;
    if (this.writing) throw new Error('a fenced log takes one write at a time');
    this.writing = true;
    try {
      const retryOptions = { withinMs: WRITE_RETRY_MS, signal: this.owner.signal };
      await retrying((repeat) => this.write(data, repeat), retryOptions);
      return ++this.last;
    } catch (error) {
      this.broken = error;
      throw error;
    } finally {
      this.writing = false;
    }
  }

  private async write(data: Uint8Array, repeat: boolean): Promise<void> {
    const { stream, subject } = this.log;
    const { epoch } = this.owner;
    const stamped = headers();
    stamped.set(EPOCH_HEADER, String(epoch));
    stamped.set('Nats-Expected-Last-Sequence', String(this.last));
    try {
      await storeOnce(this.bus, subject, data, stamped);
    } catch (error) {
      if (!isConflict(error)) throw error;
      if (repeat) {
        // The record in the way may be this one, from a try whose reply was lost.
        const next = await readRecord(this.bus, stream, this.last + 1);
        if (!next) throw new RetryableError(`a write to ${stream} is still in flight`);
        if (epochOf(next) === epoch && Buffer.compare(next.data, data) === 0) return;
      }
      throw new FencedError(`another writer has ${stream}`);
    }
  }
}
