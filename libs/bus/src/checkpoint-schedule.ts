import { setTimeout as sleep } from 'node:timers/promises';

/** About how many messages a successor has to replay. */
const WORK_PER_CHECKPOINT = 10_000;
const BYTES_PER_UNIT_OF_WORK = 2048;
const MAX_AGE_MS = 60_000;

export interface CheckpointScheduleOptions {
  /** Takes and saves one checkpoint. See `CheckpointStore.save` for `onDisk`. */
  take(onDisk: () => Promise<void>, signal: AbortSignal): Promise<void>;
  /** What a checkpoint would cost now, in units of work. A large state is saved less often. */
  cost(): number;
  /** In milliseconds. History is only purged behind a checkpoint, so short retention hurries them. */
  config: { fsync: number; retention: number };
  onFailure(error: unknown): void;
}

/** Decides when to checkpoint: after enough work, or a minute after any. One runs at a time. */
export class CheckpointSchedule {
  private work = 0;
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private readonly stopping = new AbortController();

  constructor(private readonly options: CheckpointScheduleOptions) {}

  note(items: number, bytes = 0): void {
    this.work += items + bytes / BYTES_PER_UNIT_OF_WORK;
    if (this.running || this.stopping.signal.aborted) return;
    if (this.work >= this.threshold()) this.start();
    else if (this.work > 0) {
      const wait = Math.min(MAX_AGE_MS, this.options.config.retention / 2);
      this.timer ??= setTimeout(() => this.start(), wait);
    }
  }

  /** Makes the log's reader wait when checkpoints fall behind, which bounds what is in memory. */
  async keepUp(): Promise<void> {
    if (this.running && this.work > 8 * this.threshold()) await this.running;
  }

  /** Abandons a checkpoint at its next wait. The successor replays a little more instead. */
  async stop(): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.timer);
    await this.running;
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
