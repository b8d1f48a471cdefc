import { defineConfig } from 'vitest/config';
import { LongestFirst } from './test/harness/longest-first.ts';

/** These start no server and need no build. */
const UNIT_TESTS = [
  '{libs,services}/**/*.test.ts',
  'test/faults/checker.test.ts',
  'test/upgrade/*.test.ts',
];

export default defineConfig({
  test: {
    // Generous, because tests wait on conditions and a loaded machine must not fail them.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Twice the two cores of CI, because tests spend much of their time waiting for servers.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    // System tests run the bundle, so their imports do not show which source they depend on.
    forceRerunTriggers: ['**/{libs,services}/**/src/**/!(*.test).{ts,tsx}', '**/vitest.config.ts'],
    projects: [
      { extends: true, test: { name: 'unit', include: UNIT_TESTS } },
      {
        extends: true,
        test: {
          name: 'system',
          include: ['test/**/*.test.ts'],
          exclude: UNIT_TESTS,
          globalSetup: 'test/harness/build-first.ts',
          // Files share a worker's modules, so the harness and the workspaces are imported once.
          isolate: false,
          env: {
            // Each partition is five streams to create and to open. See test/harness/partitions.ts.
            TEST_PARTITIONS: '2',
            // Node would parse these certificates at every start, and no test reaches a host that needs them.
            NODE_EXTRA_CA_CERTS: '',
          },
        },
      },
    ],
  },
});
