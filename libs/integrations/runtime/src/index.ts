export * from './command-adapter.ts';
export * from './load-adapter.ts';
export * from './task-host.ts';
