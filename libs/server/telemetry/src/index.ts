export * from './logger.ts';
export * from './metrics.ts';
export * from './monitor.ts';
export * from './telemetry.ts';
export * from './tracer.ts';
