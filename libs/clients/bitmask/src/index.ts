export * from './arbiter.ts';
export * from './consensus.ts';
export * from './coordinator.ts';
export * from './envelope.ts';
export * from './features.ts';
export * from './message.ts';
export * from './presets.ts';
export * from './primitives.ts';
export * from './schema-manager.ts';
export * from './scores.ts';
export * from './session.ts';
export * from './shared-cognition.ts';
export type {
  StrategyCandidate,
  StrategyOptions,
  StrategyRanking,
  StrategyResult,
} from './strategies.ts';
export * from './tally.ts';
export * from './tools.ts';
