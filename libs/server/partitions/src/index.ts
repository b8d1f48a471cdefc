export * from './own-partitions.ts';
export type { OpenPartition, Tenure } from './partition-worker.ts';
export * from './releasing.ts';
export * from './report-backlog.ts';
