import type { Bus } from '@waggle/bus';
import type { Metrics } from '@waggle/telemetry';

export interface Instruments {
  count(stage: string, by: number): void;
  countContext(state: 'complete' | 'incomplete'): void;
  countStep(kind: string): void;
  readonly wait: ReturnType<Metrics['histogram']>;
}

export function createInstruments({ metrics }: Bus): Instruments {
  const stages = ['in_progress', 'waiting', 'handled', 'queued', 'dead', 'expired', 'unknown'];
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
    countStep: metrics.counter('waggle_steps_total', 'Steps of turns that have ended.', 'kind', [
      'run',
      'ask',
      'approve',
      'next_message',
      'sleep',
    ]),
    wait: metrics.histogram(
      'waggle_delivery_wait_seconds',
      "From a turn's first message being accepted to its first attempt.",
    ),
  };
}
