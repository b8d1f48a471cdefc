/** Vitest's global setup for the system tests. They run the bundle in dist/, so it is rebuilt whenever it is stale. */
import { execFileSync } from 'node:child_process';
import type { TestProject } from 'vitest/node';
import { ROOT } from './sandbox.ts';

function build(): void {
  execFileSync(process.execPath, [`${ROOT}/scripts/ready.js`], { stdio: 'inherit' });
}

export default function setup(project: TestProject): void {
  build();
  project.onTestsRerun(() => {
    try {
      build();
    } catch {
      // The compiler has printed why. Watch mode goes on, and builds again after the next change.
    }
  });
}
