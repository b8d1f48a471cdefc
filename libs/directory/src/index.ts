export * from './directory.ts';
export * from './keys.ts';
