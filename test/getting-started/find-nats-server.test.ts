import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findNatsServer, PACKAGED } from '../../libs/server/local-broker/src/find-nats-server.ts';
import { ROOT } from '../harness/sandbox.ts';
import { need, testSandbox } from '../harness/vitest.ts';

function onPath(version) {
  const sandbox = testSandbox();
  writeFileSync(sandbox.path('nats-server'), `#!/bin/sh\necho nats-server: v${version}\n`, {
    mode: 0o755,
  });
  return { path: sandbox.path('nats-server'), env: { PATH: sandbox.folder } };
}

test('a recent nats-server on PATH is preferred', async () => {
  const { path, env } = onPath('2.12.0');
  expect(await findNatsServer(env)).toBe(path);
});

test('an old one is passed over for the packaged one', async (context) => {
  need(context, process.platform === 'linux' && process.arch === 'x64', 'Linux on x64');
  expect(await findNatsServer(onPath('2.9.10').env)).toContain(PACKAGED.name);
});

test('the lock file pins the packaged broker, without the engines field that makes Node 20 skip it', () => {
  const { packages } = JSON.parse(readFileSync(`${ROOT}/package-lock.json`, 'utf8'));
  const locked = packages[`node_modules/${PACKAGED.name}`];
  expect(locked).toMatchObject({ version: PACKAGED.version, integrity: PACKAGED.integrity });
  expect(locked).not.toHaveProperty('engines');
});
