export * from './alarm.ts';
export * from './backoff.ts';
export * from './end-of-tick.ts';
export * from './group-commit.ts';
export * from './retry-while-unavailable.ts';
export * from './until-aborted.ts';
