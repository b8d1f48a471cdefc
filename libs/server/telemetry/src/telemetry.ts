import { createLogger, type Logger } from './logger.ts';
import { Metrics } from './metrics.ts';
import type { Tracer } from './tracer.ts';

/** One service's instruments. There are no globals, so several services can share a process. */
export interface Telemetry {
  readonly log: Logger;
  readonly metrics: Metrics;
  /** Unset unless traces are exported. */
  readonly tracer?: Tracer | undefined;
}

/** Telemetry that logs nothing, for a short-lived command or a test. */
export function quietTelemetry(): Telemetry {
  return { log: createLogger('silent'), metrics: new Metrics() };
}
