export * from './agent-stream.ts';
export * from './client.ts';
export * from './files.ts';
export type { LeasedTurn } from './leased-turn.ts';
export * from './taken-turns.ts';
