import { WaggleError } from '@waggle/model';
import { endOfTick } from './end-of-tick.ts';

export interface GroupCommitOptions<Item, Result> {
  /** Writes one batch, and may return a result for each item. Calls never overlap. */
  write(items: Item[]): Promise<Result[] | undefined>;
  /** Called before each batch is made up. Items that arrive while it is awaited join that batch. */
  beforeBatch?(): Promise<unknown> | undefined;
  /** The largest batch. A single larger item is written alone. */
  maxBatchBytes: number;
  /** Once this much is waiting, new items are refused as `overloaded`. */
  maxQueuedBytes: number;
}

interface Waiting<Item, Result> {
  item: Item;
  bytes: number;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Writes at once when idle, and batches whatever arrives during a write. There is no linger timer.
 * Items are written in the order given. A failed write also fails everything behind it, so that no
 * item overtakes an earlier one.
 */
export class GroupCommit<Item, Result = void> {
  private queue: Waiting<Item, Result>[] = [];
  private queuedBytes = 0;
  private writing: Promise<void> | undefined;

  constructor(private readonly options: GroupCommitOptions<Item, Result>) {}

  add(item: Item, bytes: number): Promise<Result> {
    if (this.queuedBytes > this.options.maxQueuedBytes) {
      return Promise.reject(
        new WaggleError('overloaded', 'Too much is waiting to be written. Slow down and retry.'),
      );
    }
    this.queuedBytes += bytes;
    this.writing ??= this.writeAll();
    return new Promise((resolve, reject) => this.queue.push({ item, bytes, resolve, reject }));
  }

  /** Resolves once nothing is waiting. */
  async idle(): Promise<void> {
    await this.writing;
  }

  private async writeAll(): Promise<void> {
    do {
      // Lets the rest of this turn of the event loop join the batch.
      await (this.options.beforeBatch?.() ?? endOfTick());
      const batch = this.takeBatch();
      try {
        const results = await this.options.write(batch.map(({ item }) => item));
        for (const [i, waiting] of batch.entries()) waiting.resolve(results?.[i] as Result);
      } catch (error) {
        for (const waiting of [...batch, ...this.queue]) waiting.reject(error);
        this.queue = [];
        this.queuedBytes = 0;
      }
    } while (this.queue.length > 0);
    this.writing = undefined;
  }

  private takeBatch(): Waiting<Item, Result>[] {
    let count = 0;
    let total = 0;
    for (const { bytes } of this.queue) {
      if (count > 0 && total + bytes > this.options.maxBatchBytes) break;
      total += bytes;
      count++;
    }
    this.queuedBytes -= total;
    return this.queue.splice(0, count);
  }
}
