import type { Bus, LogFollower } from '@waggle/bus';

/** Reports how far behind its log a partition's owner is. Returns a function that stops it. */
export function reportBacklog(
  bus: Bus,
  component: string,
  partition: number,
  follower: LogFollower,
): () => void {
  return bus.metrics.gauge('waggle_log_backlog_records', 'Log records not yet read.', () => [
    [follower.backlog, { component, partition }],
  ]);
}
