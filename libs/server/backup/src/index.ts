export * from './back-up.ts';
export * from './restore.ts';
export * from './verify.ts';
