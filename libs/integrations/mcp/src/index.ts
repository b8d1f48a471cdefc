export type { Operations } from './operations.ts';
export * from './pending-acks.ts';
export { createMcpServer } from './server.ts';
