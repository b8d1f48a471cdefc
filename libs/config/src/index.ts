export * from './check-port.ts';
export * from './load-config.ts';
export type { Config } from './schema.ts';
