/** Installs the systems that Waggle is compared with on first use, so that only benchmarks need them. */

import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from '../../harness/sandbox.ts';

const PEERS = {
  bullmq: { bullmq: '6.7.12', ioredis: '6.2.0' },
  groupmq: { groupmq: '1.1.0', ioredis: '6.2.0' },
  restate: {
    '@restatedev/restate-sdk': '1.17.2',
    '@restatedev/restate-server-linux-x64': '1.7.12',
  },
};

/** Returns a `require` that finds the peer's packages. */
export function installPeer(peer: keyof typeof PEERS): NodeJS.Require {
  const dependencies = PEERS[peer];
  // The versions are in the folder's name, so that changing one causes a new install.
  const name = [peer, ...Object.values(dependencies)].join('-');
  const folder = join(ROOT, 'node_modules', '.cache', 'bench-peers', name);
  const [manifest, installed] = [join(folder, 'package.json'), join(folder, 'installed')];
  if (!existsSync(installed)) {
    console.error(`Installing ${Object.keys(dependencies).join(' and ')}…`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    writeFileSync(manifest, JSON.stringify({ private: true, dependencies }));
    const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    // Its output goes to standard error, because standard output is for the results.
    execFileSync('npm', ['install', '--prefix', folder, ...flags], { stdio: ['ignore', 2, 2] });
    writeFileSync(installed, '');
  }
  return createRequire(manifest);
}
