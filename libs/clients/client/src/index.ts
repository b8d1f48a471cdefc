export * from './agent-stream.ts';
export * from './answers.ts';
export * from './client.ts';
export * from './drain.ts';
export * from './files.ts';
export * from './turn-lease.ts';
