export * from './events.ts';
export * from './spool.ts';
