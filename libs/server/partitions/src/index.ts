export * from './own-partitions.ts';
export type { OpenPartition, OwnedPartition } from './partition-worker.ts';
export * from './releasing.ts';
export * from './report-backlog.ts';
