import type { Bus } from '@waggle/bus';
import type { Metrics } from '@waggle/telemetry';

export interface Instruments {
  count(stage: string, by: number): void;
  countContext(state: 'complete' | 'incomplete'): void;
  readonly wait: ReturnType<Metrics['histogram']>;
}

export function createInstruments({ metrics }: Bus): Instruments {
  const stages = ['in_progress', 'handled', 'queued', 'dead', 'expired', 'unknown'];
  return {
    count: metrics.counter(
      'waggle_receipts_total',
      'Messages that reached a stage.',
      'stage',
      stages,
    ),
    countContext: metrics.counter(
      'waggle_turn_contexts_total',
      'Contexts sent with turns. The agent fetches an incomplete one with a call.',
      'state',
      ['complete', 'incomplete'],
    ),
    wait: metrics.histogram(
      'waggle_delivery_wait_seconds',
      "From a turn's first message being accepted to its first attempt.",
    ),
  };
}
