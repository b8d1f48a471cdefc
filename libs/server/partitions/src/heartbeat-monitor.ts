import type { LeaseTable } from '@waggle/protocol';

/**
 * Finds replicas whose heartbeat has stopped changing, by this process's own clock, so that no two
 * clocks are ever compared. Time in which the table could not be read counts for little: when the
 * broker was down, no replica could send a heartbeat.
 */
export class HeartbeatMonitor {
  private seen = new Map<string, { count: number; silentMs: number }>();
  private lookedAt = 0;

  constructor(
    private readonly limitMs: number,
    private readonly longestStepMs: number,
  ) {}

  observe(table: LeaseTable | undefined, nowMs: number): Set<string> {
    const step = Math.min(nowMs - this.lookedAt, this.longestStepMs);
    const before = this.seen;
    this.lookedAt = nowMs;
    this.seen = new Map();
    const dead = new Set<string>();
    for (const [replica, count] of table?.heartbeats ?? []) {
      const last = before.get(replica);
      const silentMs = last?.count === count ? last.silentMs + step : 0;
      this.seen.set(replica, { count, silentMs });
      if (silentMs >= this.limitMs) dead.add(replica);
    }
    return dead;
  }
}
