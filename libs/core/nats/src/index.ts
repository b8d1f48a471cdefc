export * from './dial.ts';
export * from './retrying.ts';
