import type { Metrics } from '@waggle/telemetry';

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
