export * from './agent-stream.ts';
export * from './client.ts';
export * from './drain.ts';
export * from './files.ts';
export type { LeasedTurn } from './turn-lease.ts';
