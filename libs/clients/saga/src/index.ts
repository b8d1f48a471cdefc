export * from './builder.ts';
export * from './orchestrator.ts';
