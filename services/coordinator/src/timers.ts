import type { JobWriter } from '@waggle/inbound';
import type { OwnedPartition } from '@waggle/partitions';
import type { Job } from './job.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;
/** The first delay before a tick is sent again, in case it was early by the broker's clock. */
const TICK_RETRY_MS = 20;
const WATCH_MS = 250;

/**
 * Keeps a timer for each job that is due. A timer changes no state by itself: it appends a tick to
 * the log, where every replay finds it.
 */
export class Timers {
  private readonly timers = new Map<string, { dueMs: number; timer: NodeJS.Timeout }>();
  private readonly watch: NodeJS.Timeout;
  /** Since when this replica has been in touch with the broker. */
  private connectedSinceMs = Date.now();
  private started = false;

  constructor(
    private readonly jobWriter: JobWriter,
    private readonly owned: OwnedPartition,
  ) {
    this.watch = setInterval(() => {
      if (!owned.isValid()) this.connectedSinceMs = Date.now();
    }, WATCH_MS);
  }

  /**
   * Starts the timers. Call it after the replay, since the log may already hold the ticks that fell
   * due.
   */
  start(jobs: Iterable<Job>): void {
    this.started = true;
    this.connectedSinceMs = Date.now();
    for (const job of jobs) this.set(job.stored.id, job);
  }

  set(id: string, job: Job | undefined): void {
    const current = this.timers.get(id);
    if (!this.started || (current && current.dueMs === job?.dueMs)) return;
    clearTimeout(current?.timer);
    this.timers.delete(id);
    if (job?.dueMs) this.arm(job, 0);
  }

  stop(): void {
    this.started = false;
    clearInterval(this.watch);
    for (const { timer } of this.timers.values()) clearTimeout(timer);
  }

  private arm(job: Job, soonestMs: number): void {
    const { id } = job.stored;
    const leftMs = (): number =>
      Math.max(job.dueMs, this.connectedSinceMs + (job.graceMs ?? 0)) - Date.now();
    const fire = (): void => {
      if (leftMs() > 0 || !this.owned.isValid()) {
        this.arm(job, 1);
        return;
      }
      this.jobWriter.tell({ id, actor: '', action: { $case: 'tick', value: {} } }).then(() => {
        if (this.started && this.timers.get(id) === entry)
          this.arm(job, Math.max(TICK_RETRY_MS, Math.min(2 * soonestMs, 2000)));
      }, this.owned.fail);
    };
    const entry = {
      dueMs: job.dueMs,
      timer: setTimeout(fire, Math.min(Math.max(leftMs(), soonestMs), MAX_TIMER_MS)),
    };
    this.timers.set(id, entry);
  }
}
