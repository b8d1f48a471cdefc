/**
 * Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work as the
 * first command in a clone. It is plain JavaScript because it runs before anything is installed.
 */
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** @type {(path: string) => number} The newest change at or under a path, or 0. */
const changedAt = (path) => {
  const stat = statSync(path, { throwIfNoEntry: false });
  if (!stat?.isDirectory()) return stat?.mtimeMs ?? 0;
  const names = readdirSync(path).filter((name) => name !== 'node_modules');
  return Math.max(0, ...names.map((name) => changedAt(join(path, name))));
};

/** @type {(...args: string[]) => void} Leaves standard output to the command that follows. */
const npm = (...args) => {
  const cli = process.env.npm_execpath;
  const [program, ...words] = cli ? [process.execPath, cli, ...args] : ['npm', ...args];
  const { status } = spawnSync(String(program), words, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
};

process.chdir(join(import.meta.dirname, '..'));
const built = changedAt('dist/cli.js');
const stale = changedAt('node_modules/.package-lock.json') + 1000 < changedAt('package-lock.json');
if (stale || !changedAt('node_modules/tsx/package.json')) {
  console.error('Installing dependencies…');
  npm('ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error');
}
const sources = ['libs', 'services', 'scripts', 'package.json'];
if (!process.argv.includes('--no-build') && sources.some((path) => changedAt(path) > built)) {
  console.error('Building…');
  npm('run', '--silent', 'bundle');
}
