import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../harness/sandbox.ts';
import type { Release } from './releases.ts';

/** Outside the repository, so that a release can never resolve one of today's packages. */
const CACHE = join(homedir(), '.cache', 'waggle', 'releases');

/** Builds a release from the git history, unless it is cached, and returns its folder. */
export function buildRelease(release: Release): string {
  const folder = join(CACHE, release.commit);
  if (existsSync(join(folder, 'dist', 'cli.js'))) return folder;
  checkHistoryHas(release);
  console.error(`Building ${release.version} in ${folder}, which later runs reuse…`);
  mkdirSync(CACHE, { recursive: true });
  // The build gets its final name only once it is whole, so an interrupted one is never reused.
  const draft = mkdtempSync(`${folder}.draft-`);
  const run = (cwd: string, program: string, ...args: string[]): void => {
    execFileSync(program, args, { cwd, stdio: ['ignore', 2, 2] });
  };
  try {
    run(ROOT, 'git', 'archive', '--output', join(draft, 'source.tar'), release.commit);
    run(draft, 'tar', '--extract', '--file', 'source.tar');
    run(
      draft,
      'npm',
      'ci',
      '--include=dev',
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
      '--loglevel=error',
    );
    run(draft, 'npm', 'run', '--silent', 'bundle');
    // Another run may have finished the same build meanwhile.
    if (existsSync(join(folder, 'dist', 'cli.js'))) return folder;
    rmSync(folder, { recursive: true, force: true });
    renameSync(draft, folder);
    return folder;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

function checkHistoryHas({ version, commit }: Release): void {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0)
    return;
  const { stdout } = spawnSync('git', ['rev-parse', '--is-shallow-repository'], { cwd: ROOT });
  const fix =
    String(stdout).trim() === 'true'
      ? 'This clone is shallow. Run `git fetch --unshallow`.'
      : 'Install git, and run this test in a full clone of the repository.';
  throw new Error(`Release ${version} is commit ${commit}, which is not in the history. ${fix}`);
}
