export type { Operations } from './operations.ts';
export * from './receipts.ts';
export { createMcpServer } from './server.ts';
