export * from './own-partitions.ts';
export type { OpenPartition, OwnedPartition } from './partition-worker.ts';
export * from './report-backlog.ts';
export * from './with-cleanup.ts';
