import { leaderInfo, UNREADABLE } from '@waggle/bus';
import type { Metrics } from '@waggle/telemetry';
import type { Gateway } from '../dependencies.ts';

export type CountSend = (outcome: string) => void;

export function sendCounter(metrics: Metrics): CountSend {
  const known = ['accepted', 'rate_limited', 'store_full', 'overloaded', 'unavailable', 'internal'];
  return metrics.counter(
    'waggle_sends_total',
    'Sends, by outcome or error code.',
    'outcome',
    known,
  );
}

export function reportGauges({ bus, store, presence }: Gateway): void {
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
