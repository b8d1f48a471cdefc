/** `npm run test:upgrade -- [--only store|cluster|sdk]`. docs/development.md describes it. */

import { parseArgs } from 'node:util';
import { inSandbox } from '../harness/sandbox.ts';
import { buildRelease } from './build-release.ts';
import { describeError } from './complaints.ts';
import { alternateSdks } from './mixed-sdks.ts';
import { loadBuild } from './old-clients.ts';
import { RELEASES, type Release } from './releases.ts';
import { upgradeCluster } from './rolling-upgrade.ts';
import { upgradeStore } from './store-upgrade.ts';

const PARTS = { store: upgradeStore, cluster: upgradeCluster, sdk: alternateSdks };

const { only } = parseArgs({ options: { only: { type: 'string' } } }).values;
const parts = Object.entries(PARTS).filter(([name]) => only === undefined || name === only);
const failures = parts.length > 0 ? [] : ['--only takes store, cluster or sdk.'];
const seconds = (): number => Math.round(process.uptime());

/** The parts run together, since the store's spends a minute waiting for checkpoints. */
async function upgradeFrom(release: Release): Promise<object> {
  const build = await loadBuild(buildRelease(release));
  const results = parts.map(async ([name, part]) => {
    const label = `${release.version} ${name}`;
    const report = (line: string): void => console.error(`${seconds()} s, ${label}: ${line}`);
    const { failures: found, ...counts } = await inSandbox<{ failures: string[] }>((sandbox) =>
      part(sandbox, build, report),
    ).catch((error: unknown) => ({ failures: [describeError(error)] }));
    failures.push(...found.map((failure) => `${label}: ${failure}`));
    return [name, counts];
  });
  return Object.fromEntries(await Promise.all(results));
}

const releases: Record<string, object> = {};
for (const release of parts.length > 0 ? RELEASES : []) {
  try {
    releases[release.version] = await upgradeFrom(release);
  } catch (error) {
    failures.push(error instanceof Error ? error.message : String(error));
  }
}

for (const failure of failures.slice(0, 50)) console.error(failure);
console.log(JSON.stringify({ releases, failures: failures.length, seconds: seconds() }));
process.exitCode = failures.length > 0 ? 1 : 0;
