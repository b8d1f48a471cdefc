/**
 * Spaces out the calls that lease turns while this process has no idle time.
 *
 * A turn costs more than a message does. When senders flood the bus, a short wait lets more messages
 * share each turn, so more get handled. There is no wait with time to spare, nor while turns end
 * with replies, since then a sender is waiting for each. A renewal, a drain or an urgent turn ends the
 * wait. Sends never wait.
 */
import { performance } from 'node:perf_hooks';

const SAMPLE_MS = 50;
/** The share of the time for which the event loop is busy, above which the interval grows. */
const SATURATED = 0.7;
/** The share of turns with a final reply, above which there is no interval. */
const REPLIED = 0.1;
const STEP_MS = 5;
const MAX_INTERVAL_MS = 100;

export class ClaimPacer {
  /** The turns that were leased, and the final replies that were sent, since the last sample. */
  turns = 0;
  replies = 0;
  private intervalMs = 0;
  private sample = performance.eventLoopUtilization();
  private sampledAtMs = performance.now();
  /** By partition, when its latest call began. */
  private readonly calledAtMs: number[] = [];
  private readonly endWaits: (() => void)[] = [];

  /** Resolves when a partition's next call may begin. Returns undefined if it need not wait. */
  wait(partition: number): Promise<void> | undefined {
    const nowMs = performance.now();
    if (nowMs - this.sampledAtMs >= SAMPLE_MS) this.adjust(nowMs);
    const waitMs = Math.floor((this.calledAtMs[partition] ?? 0) + this.intervalMs - nowMs);
    this.calledAtMs[partition] = nowMs + Math.max(0, waitMs);
    if (waitMs <= 0) return undefined;
    return new Promise((resolve) => {
      this.endWaits[partition] = resolve;
      setTimeout(resolve, waitMs);
    });
  }

  /** Lets a partition's next call begin at once. */
  hurry(partition: number): void {
    this.calledAtMs[partition] = 0;
    this.endWaits[partition]?.();
  }

  private adjust(nowMs: number): void {
    const latest = performance.eventLoopUtilization();
    const { utilization } = performance.eventLoopUtilization(latest, this.sample);
    if (this.replies > REPLIED * this.turns) this.intervalMs = 0;
    else if (utilization > SATURATED)
      this.intervalMs = Math.min(MAX_INTERVAL_MS, this.intervalMs + STEP_MS);
    else this.intervalMs = Math.floor((this.intervalMs * utilization) / SATURATED);
    this.turns = 0;
    this.replies = 0;
    this.sample = latest;
    this.sampledAtMs = nowMs;
  }
}
