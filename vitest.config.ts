import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{libs,services,test}/**/*.test.ts'],
    // Generous, because tests wait on conditions and a loaded machine must not fail them.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
  },
});
