import { existsSync, readFileSync } from 'node:fs';
import { afterAll, onTestFinished, type TestContext } from 'vitest';
import { Sandbox } from './sandbox.ts';

/** Closed when the current test ends. */
export function testSandbox(): Sandbox {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close(), 120_000);
  return sandbox;
}

/** Closed when the current file or suite ends. */
export function suiteSandbox(): Sandbox {
  const sandbox = new Sandbox();
  afterAll(() => sandbox.close());
  return sandbox;
}

/** Skips a test, aloud, for want of something outside Node. In CI that is a failure. */
export function need<T>(context: TestContext, found: T | undefined | false, what: string): T {
  if (found) return found;
  if (process.env.CI === 'true') throw new Error(`${what} is missing, and CI must have it`);
  console.warn(`Skipped "${context.task.name}": it needs ${what}.`);
  return context.skip(`needs ${what}`);
}

/** Skips a test, aloud, where this user may not mount. That is a privilege, so even CI may be without it. */
export function needMount<T>(context: TestContext, disk: T | undefined): T {
  if (disk) return disk;
  console.warn(`Skipped "${context.task.name}": it needs the right to mount a tmpfs.`);
  return context.skip('needs the right to mount a tmpfs');
}

/** The path of outside test data, which is not part of the project, so even CI may be without it. */
export function sharedData(context: TestContext, name: string): string {
  const path = `../shared/data/${name}`;
  if (existsSync(path)) return path;
  console.warn(`Skipped "${context.task.name}": it needs ${path}.`);
  return context.skip(`needs ${path}`);
}

// biome-ignore lint/suspicious/noExplicitAny: tests assert on the shape themselves.
export function linesOf(path: string): any[] {
  return readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}
