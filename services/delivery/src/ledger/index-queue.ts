import type { Logger } from '@waggle/telemetry';

const MAX_WAITING = 4096;

/**
 * Writes the ledger's indexes in the background, one job at a time. A job that fails or finds no
 * room is dropped, because the next read that misses its index asks for it again.
 */
export class IndexQueue {
  private readonly jobs = new Map<string, () => Promise<void>>();
  private signal: AbortSignal | undefined;

  constructor(private readonly log: Logger) {}

  /** Does nothing if a job with this key is waiting or running. */
  add(key: string, job: () => Promise<void>): void {
    if (this.jobs.has(key) || this.jobs.size >= MAX_WAITING) return;
    this.jobs.set(key, job);
    if (this.jobs.size === 1) void this.run();
  }

  /** No job starts once the signal has aborted. */
  stopOn(signal: AbortSignal): void {
    this.signal = signal;
  }

  private async run(): Promise<void> {
    for (const [key, job] of this.jobs) {
      try {
        if (!this.signal?.aborted) await job();
        this.jobs.delete(key);
      } catch (err) {
        if (!this.signal?.aborted) this.log.warn({ err, key }, 'could not write a ledger index');
        // The others would most likely fail in the same way, as on a full store.
        this.jobs.clear();
      }
    }
  }
}
