/**
 * Spaces out the calls that lease turns while this process has no idle time.
 *
 * A turn costs more than a message does. When the processor is the limit, a short wait lets more
 * messages share each turn and more turns share each write, so more gets handled. With time to
 * spare there is no wait, and sends never wait.
 */
import { performance } from 'node:perf_hooks';

const SAMPLE_MS = 50;
/** The share of the time for which the event loop is busy, above which the interval grows. */
const SATURATED = Number(process.env.SAT ?? 0.8);
const STEP_MS = Number(process.env.STEP ?? 5);
const MAX_INTERVAL_MS = Number(process.env.GAP ?? 100);

export class ClaimPacer {
  private intervalMs = 0;
  private sample = performance.eventLoopUtilization();
  private sampledAtMs = performance.now();
  /** By partition, when its latest call began. */
  private readonly calledAtMs: number[] = [];

  /** Resolves when a partition's next call may begin. Returns undefined if it need not wait. */
  wait(partition: number): Promise<void> | undefined {
    const nowMs = performance.now();
    if (nowMs - this.sampledAtMs >= SAMPLE_MS) this.adjust(nowMs);
    const waitMs = Math.floor((this.calledAtMs[partition] ?? 0) + this.intervalMs - nowMs);
    this.calledAtMs[partition] = nowMs + Math.max(0, waitMs);
    return waitMs > 0 ? new Promise((resolve) => setTimeout(resolve, waitMs)) : undefined;
  }

  private adjust(nowMs: number): void {
    const latest = performance.eventLoopUtilization();
    const { utilization } = performance.eventLoopUtilization(latest, this.sample);
    this.intervalMs =
      utilization > SATURATED
        ? Math.min(MAX_INTERVAL_MS, this.intervalMs + STEP_MS)
        : Math.floor((this.intervalMs * utilization) / SATURATED);
    this.sample = latest;
    this.sampledAtMs = nowMs;
  }
}
