import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '@waggle/async';
import { FencedError } from '@waggle/bus';
import type { Logger } from '@waggle/telemetry';

/** A partition, from when this replica opens it until it stops or fails. */
export interface OwnedPartition {
  readonly partition: number;
  readonly epoch: number;
  readonly log: Logger;
  /** Aborts once nothing more should be tried. A graceful stop gets a moment before that. */
  readonly signal: AbortSignal;
  /** False once another replica may have taken over. */
  isValid(): boolean;
  /** Drops the partition's state. The partition is opened afresh if this replica still has its lease. */
  fail(error: unknown): void;
}

/** Recovers a partition and starts work on it. Resolves to a function that stops the work. */
export type OpenPartition = (owned: OwnedPartition) => Promise<() => Promise<void>>;

const GRACE_MS = 3000;

/** Keeps one partition open under one lease, through failures, until it is told to stop. */
export class PartitionWorker {
  isOpen = false;
  private attempt = new AbortController();
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;

  constructor(
    private readonly lease: Pick<OwnedPartition, 'partition' | 'epoch' | 'log' | 'isValid'>,
    private readonly open: OpenPartition,
  ) {
    this.running = this.run();
  }

  get epoch(): number {
    return this.lease.epoch;
  }

  /** Finishes what is in flight, unless the lease is already `lost`. */
  async stop({ lost }: { lost: boolean }): Promise<void> {
    this.stopping.abort();
    const timer = setTimeout(() => this.attempt.abort(), GRACE_MS);
    if (lost) this.attempt.abort();
    await this.running;
    clearTimeout(timer);
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let failures = 1; !signal.aborted; failures++) {
      const started = performance.now();
      if (this.lease.isValid()) await this.work();
      if (performance.now() - started > 10_000) failures = 1;
      await sleep(backoffMs(failures, 50, 2000), undefined, { signal }).catch(() => undefined);
    }
  }

  private async work(): Promise<void> {
    const { lease } = this;
    const attempt = new AbortController();
    this.attempt = attempt;
    const fail = (err: unknown): void => {
      if (attempt.signal.aborted) return;
      if (err instanceof FencedError) lease.log.warn(`dropped the partition: ${err.message}`);
      else lease.log.error({ err }, 'dropped the partition, and will open it again');
      attempt.abort();
    };
    const isValid = (): boolean => !attempt.signal.aborted && lease.isValid();
    try {
      const close = await this.open({ ...lease, signal: attempt.signal, isValid, fail });
      lease.log.debug('opened the partition');
      this.isOpen = true;
      const ended = AbortSignal.any([attempt.signal, this.stopping.signal]);
      if (!ended.aborted) await once(ended, 'abort');
      this.isOpen = false;
      await close();
      attempt.abort();
    } catch (error) {
      fail(error);
    }
  }
}
