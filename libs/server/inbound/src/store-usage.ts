import type { Bus } from '@waggle/bus';
import { diskFull, LEAST_FREE_DISK_BYTES, retrying, storeFull } from '@waggle/nats';

const POLL_MS = 1000;
const STALE_MS = 10_000;

export interface StoreLimits {
  /** The `maxStore` setting. */
  maxBytes?: number | undefined;
  /** For a broker on this machine, whose disk other programs may be filling. */
  freeDiskBytes?: (() => number) | undefined;
  /** Whether the brokers themselves report that they cannot write for lack of disk. */
  brokersAreOutOfDisk?: (() => boolean) | undefined;
}

/**
 * Tracks how full the store is, and refuses sends at a watermark. Handling a message writes receipts and an index about as large as a
 * short message itself, so half of the broker's room is kept for that: a full store can be drained.
 */
export class StoreUsage {
  /** The store's size summed over all replicas, which is how the broker counts it. */
  usedBytes = 0;
  watermarkBytes = Number.POSITIVE_INFINITY;
  /** What is in the inbound logs, and will be stored once more when it is dispatched. */
  private undispatchedBytes = 0;
  private freeDiskBytes = Number.POSITIVE_INFINITY;
  private writtenBytes = 0;
  private writtenAtPoll = 0;
  private polledAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  private constructor(
    private readonly bus: Bus,
    private readonly limits: StoreLimits,
  ) {}

  static async start(bus: Bus, limits: StoreLimits): Promise<StoreUsage> {
    const gauge = new StoreUsage(bus, limits);
    await retrying(() => gauge.poll());
    gauge.pollLater();
    return gauge;
  }

  /** False while JetStream is not answering. */
  get isCurrent(): boolean {
    return performance.now() - this.polledAt < STALE_MS;
  }

  get isFull(): boolean {
    return this.projectedBytes >= this.watermarkBytes;
  }

  /** Unlike a full store, a full disk stops every write, so inboxes cannot be drained either. */
  get isDiskFull(): boolean {
    return this.freeDiskBytes < LEAST_FREE_DISK_BYTES || !!this.limits.brokersAreOutOfDisk?.();
  }

  /** Throws if the store is full. A command that ends work, such as a final reply, is taken up to 1.5 times the watermark. */
  admit(bytes: number, endsWork: boolean): void {
    if (this.isDiskFull) throw diskFull();
    if (this.projectedBytes >= this.watermarkBytes * (endsWork ? 1.5 : 1)) throw storeFull();
    this.count(bytes);
  }

  /** Counts bytes that are about to be stored, until the next measurement includes them. */
  count(bytes: number): void {
    this.writtenBytes += bytes * this.bus.replicas;
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private get projectedBytes(): number {
    return this.usedBytes + this.undispatchedBytes + this.writtenBytes - this.writtenAtPoll;
  }

  private pollLater(): void {
    if (this.stopped) return;
    this.timer = setTimeout(async () => {
      await this.poll().catch((err: unknown) =>
        this.bus.log.debug({ err }, 'could not measure the store'),
      );
      this.pollLater();
    }, POLL_MS);
  }

  private async poll(): Promise<void> {
    const { manager, replicas } = this.bus;
    const { maxBytes = Number.POSITIVE_INFINITY } = this.limits;
    this.freeDiskBytes = this.limits.freeDiskBytes?.() ?? Number.POSITIVE_INFINITY;
    const written = this.writtenBytes;
    const { storage, limits } = await manager.getAccountInfo();
    const room = Math.min(
      limits.max_storage > 0 ? limits.max_storage : Number.POSITIVE_INFINITY,
      storage + this.freeDiskBytes,
    );
    const watermark = Math.min(maxBytes * replicas, room / 2);
    let coming = 0;
    if (2 * storage >= watermark) {
      for await (const { state } of manager.streams.list('inbound.*'))
        coming += state.bytes * replicas;
    }
    this.usedBytes = storage;
    this.watermarkBytes = watermark;
    this.undispatchedBytes = coming;
    this.writtenAtPoll = written;
    this.polledAt = performance.now();
  }
}
