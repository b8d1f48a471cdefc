/**
 * The partition count for `SingleProcess.start` and `Cluster.start`, unless a test gives its own.
 * Only vitest.config.ts lowers it, so benchmarks and the other long runs get the product's default.
 */
export const TEST_PARTITIONS = { WAGGLE_PARTITIONS: process.env.TEST_PARTITIONS };

/** For a test that depends on the product's default count. */
export const DEFAULT_PARTITIONS = { WAGGLE_PARTITIONS: undefined };
