import { spawn } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Home,
  identify,
  isRunning,
  type ProcessIdentity,
  readIfPresent,
  readWhileRunning,
  stopWithParent,
  writePrivate,
} from '@waggle/home';
import { WaggleError } from '@waggle/model';
import { type BrokerSettings, brokerConfig } from './broker-config.ts';

/** After a crash, a large store is checked before the server listens. */
const START_MS = 10 * 60_000;
const STOP_MS = 10_000;

export interface BrokerProcess {
  readonly identity: ProcessIdentity;
  readonly port: number;
  readonly exited: Promise<void>;
}

/** Resolves once it is listening. */
export async function spawnBroker(
  program: string,
  home: Home,
  settings: BrokerSettings,
): Promise<BrokerProcess> {
  const folder = home.path('broker');
  const configFile = home.path('broker', 'nats.conf');
  writePrivate(configFile, brokerConfig(home, settings));
  const portFiles = (): string[] => readdirSync(folder).filter((name) => name.endsWith('.ports'));
  for (const name of portFiles()) rmSync(home.path('broker', name));

  // In a group of its own, so that Ctrl-C reaches only us, and the services can finish first.
  const child = spawn(program, ['--config', configFile], {
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let errorOutput = '';
  let running = true;
  child.stderr.on('data', (text) => {
    errorOutput = (errorOutput + text).slice(-2000);
  });
  const exited = new Promise<void>((resolve) => {
    child.once('close', () => resolve());
    child.once('error', (error) => {
      errorOutput = error.message;
      resolve();
    });
  }).then(() => {
    running = false;
  });
  const identity = identify(child.pid ?? 0);
  stopWithParent(child, identity.pid, 'TERM');
  writePrivate(home.path('broker', 'process.json'), JSON.stringify(identity));

  for (const deadline = Date.now() + START_MS; running && Date.now() < deadline; await sleep(10)) {
    const [name] = portFiles();
    const port = name && /:(\d+)"/.exec(readIfPresent(home.path('broker', name)) ?? '')?.[1];
    if (port) return { identity, port: Number(port), exited };
  }
  await stopBroker(identity);
  const log = home.path('broker', 'log');
  const last = (errorOutput || (readIfPresent(log) ?? '')).trim().split('\n').at(-1);
  throw new WaggleError(
    'failed_precondition',
    `nats-server did not start: ${last}. Its log is ${log}.`,
  );
}

/** Stops the broker of an earlier run that was killed before it could. */
export async function stopOrphan(home: Home): Promise<void> {
  const orphan = readWhileRunning(home.path('broker', 'process.json'));
  if (orphan) await stopBroker(orphan);
}

export async function stopBroker(broker: ProcessIdentity): Promise<void> {
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    try {
      if (isRunning(broker)) process.kill(broker.pid, signal);
    } catch {
      // It ended just now.
    }
    for (const deadline = Date.now() + STOP_MS; Date.now() < deadline; await sleep(10)) {
      if (!isRunning(broker)) return;
    }
  }
}
