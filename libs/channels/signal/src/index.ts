export * from './read-envelope.ts';
export * from './signal-client.ts';
