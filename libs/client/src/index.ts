export * from './agent-stream.ts';
export * from './client.ts';
export type { LeasedTurn } from './leased-turn.ts';
