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
    // One more than the two cores of CI, because tests spend part of their time waiting for servers.
    maxWorkers: 3,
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
        },
      },
    ],
  },
});
