import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '@waggle/telemetry';

/** About how many messages a successor has to replay. */
const WORK_PER_CHECKPOINT = 10_000;
const BYTES_PER_UNIT_OF_WORK = 2048;
const MAX_AGE_MS = 60_000;

/** Deletes what a checkpoint has made needless. Returns false if it may not yet, as during a backup. */
export type Trim = () => Promise<boolean>;

export interface CheckpointScheduleOptions {
  /** Takes and saves one checkpoint. See `CheckpointStore.save` for `onDisk`. */
  take(onDisk: () => Promise<void>, signal: AbortSignal): Promise<Trim>;
  /** What a checkpoint would cost now, in units of work. A large state is saved less often. */
  cost(): number;
  /** In milliseconds. History is only purged behind a checkpoint, so a short retention makes them more frequent. */
  config: { fsync: number; retention: number };
  log: Logger;
  /** A checkpoint could not be saved. A trim that fails is only tried again. */
  onFailure(error: unknown): void;
}

/** Decides when to checkpoint: after enough work, or a minute after any. One runs at a time. */
export class CheckpointSchedule {
  private work = 0;
  private timer: NodeJS.Timeout | undefined;
  private trimTimer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private readonly stopping = new AbortController();

  constructor(private readonly options: CheckpointScheduleOptions) {}

  note(items: number, bytes = 0): void {
    this.work += items + bytes / BYTES_PER_UNIT_OF_WORK;
    if (this.running || this.stopping.signal.aborted) return;
    if (this.work >= this.threshold()) this.start();
    else if (this.work > 0) this.timer ??= setTimeout(() => this.start(), this.longestWaitMs());
  }

  /** Makes the log's reader wait when checkpoints fall behind, which bounds what is in memory. */
  async keepUp(): Promise<void> {
    if (this.running && this.work > 8 * this.threshold()) await this.running;
  }

  /** Abandons a checkpoint at its next wait. The successor replays a little more instead. */
  async stop(): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.timer);
    clearTimeout(this.trimTimer);
    await this.running;
  }

  private longestWaitMs(): number {
    return Math.min(MAX_AGE_MS, this.options.config.retention / 2);
  }

  /** Retries the trim on a timer. Otherwise an idle partition would keep its old records for good. */
  private async trimUntilDone(trim: Trim): Promise<void> {
    const isDone = await trim().catch((err: unknown) => {
      this.options.log.warn({ err }, 'could not trim behind a checkpoint');
      return false;
    });
    if (isDone || this.stopping.signal.aborted) return;
    clearTimeout(this.trimTimer);
    this.trimTimer = setTimeout(() => this.trimUntilDone(trim), this.longestWaitMs());
  }

  private threshold(): number {
    return Math.max(WORK_PER_CHECKPOINT, this.options.cost());
  }

  private start(): void {
    const { take, config, onFailure } = this.options;
    const { signal } = this.stopping;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.work = 0;
    // Starts outside the caller's stack, which may be in the middle of a change.
    this.running = sleep(0, undefined, { signal })
      .then(() => take(() => sleep(1.5 * config.fsync, undefined, { signal }), signal))
      .then((trim) => this.trimUntilDone(trim))
      .then(
        () => {
          this.running = undefined;
          this.note(0);
        },
        (error: unknown) => {
          if (!signal.aborted) onFailure(error);
        },
      );
  }
}
