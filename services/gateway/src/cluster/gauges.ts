import { leaderInfo, UNREADABLE } from '@waggle/bus';
import type { Dependencies } from '../dependencies.ts';

export function reportGauges({
  bus,
  store,
  presence,
}: Pick<Dependencies, 'bus' | 'presence' | 'store'>): void {
  const { metrics, replicas } = bus;
  metrics.gauge('waggle_agent_streams', 'Open agent streams and watches.', () => [
    [presence.connections],
  ]);
  metrics.gauge('waggle_store_bytes', 'The size of one copy of the store.', () => [
    [store.usedBytes / replicas],
  ]);
  metrics.gauge('waggle_store_limit_bytes', 'The size at which sends are refused.', () =>
    Number.isFinite(store.watermarkBytes) ? [[store.watermarkBytes / replicas]] : [],
  );
  metrics.gauge(
    'waggle_disk_full',
    "Whether the brokers' disks are too full to store anything.",
    () => [[Number(store.isDiskFull)]],
  );
  metrics.gauge('waggle_unreadable_records', 'Dead letters that could not be decoded.', () =>
    leaderInfo(bus, UNREADABLE.stream, { withinMs: 0 }).then(
      ({ state }) => [[state.messages]],
      () => [],
    ),
  );
}
