import { type ApiTraffic, isoTime, TRAFFIC } from '@waggle/api';
import type { Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';

/**
 * Sums the owner's traffic over all partitions, for each time slice that has ended, oldest first.
 */
export async function traffic(
  deps: Pick<Dependencies, 'bus' | 'delivery'>,
  { owner }: Principal,
): Promise<ApiTraffic[]> {
  const reports = await everyPartition(deps, (partition) =>
    deps.delivery.traffic(partition, { owner }),
  );
  const first = Math.floor(Date.now() / TRAFFIC.sliceMs) - TRAFFIC.slices;
  return Array.from({ length: TRAFFIC.slices }, (_, i) => {
    const parts = reports.flatMap(({ slices }) => slices.get(first + i) ?? []);
    const sum = (key: 'handled' | 'turns' | 'waitMs'): number =>
      parts.reduce((total, part) => total + part[key], 0);
    const turns = sum('turns');
    return {
      at: isoTime((first + i) * TRAFFIC.sliceMs),
      handledPerSecond: (1000 * sum('handled')) / TRAFFIC.sliceMs,
      meanWaitMs: turns > 0 ? sum('waitMs') / turns : null,
      longestWaitMs:
        turns > 0 ? Math.max(...parts.map(({ longestWaitMs }) => longestWaitMs)) : null,
    };
  });
}
