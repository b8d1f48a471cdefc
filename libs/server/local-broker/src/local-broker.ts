import { setTimeout as sleep } from 'node:timers/promises';
import { checkPort } from '@waggle/config';
import type { Home } from '@waggle/home';
import { WaggleError } from '@waggle/model';
import { LEAST_FREE_DISK_BYTES } from '@waggle/nats';
import type { Logger } from '@waggle/telemetry';
import { type BrokerSettings, freeDiskBytes } from './broker-config.ts';
import { type BrokerProcess, spawnBroker, stopBroker, stopOrphan } from './broker-process.ts';
import { findNatsServer } from './find-nats-server.ts';
import { ensureIssuer } from './local-issuer.ts';
import { watchHealth } from './watch-health.ts';

const RESTARTS_A_MINUTE = 10;
const ROOM_CHECK_MS = 500;

export interface LocalBroker {
  readonly url: string;
  freeDiskBytes(): number;
  stop(): Promise<void>;
}

export interface LocalBrokerOptions extends BrokerSettings {
  log: Logger;
  /** Called if the broker has died and could not be started again. */
  onFailure(error: unknown): void;
}

/**
 * Runs a nats-server on loopback, and restarts it if it dies or can no longer write. The caller must hold
 * the home's lock.
 */
export async function startLocalBroker(
  home: Home,
  options: LocalBrokerOptions,
): Promise<LocalBroker> {
  await stopOrphan(home);
  await ensureIssuer(home);
  await checkPort('nats', '127.0.0.1', options.port);
  const program = await findNatsServer();
  let current: Promise<BrokerProcess> = spawnBroker(program, home, options);
  const { port } = await current;
  const url = `nats://127.0.0.1:${port}`;
  let stopping = false;
  const hasRoom = (): boolean => freeDiskBytes(home) >= LEAST_FREE_DISK_BYTES;

  // After one failed write, a stream takes no more until the server is restarted.
  const stopWatching = await watchHealth(url, home, async (problem) => {
    if (stopping || !hasRoom()) return;
    options.log.warn({ problem }, 'nats-server cannot write, and is being restarted');
    await stopBroker((await current).identity);
  });

  async function supervise(): Promise<void> {
    for (let deaths: number[] = []; ; ) {
      // A start that fails because the disk has filled again is tried once more when it has room.
      await current.then(
        ({ exited }) => exited,
        (error: unknown) => (hasRoom() ? Promise.reject(error) : undefined),
      );
      while (!stopping && !hasRoom()) await sleep(ROOM_CHECK_MS);
      if (stopping) return;
      deaths = [...deaths.filter((at) => at > Date.now() - 60_000), Date.now()];
      if (deaths.length > RESTARTS_A_MINUTE) {
        const log = home.path('broker', 'log');
        throw new WaggleError('unavailable', `nats-server keeps dying. Its log is ${log}.`);
      }
      options.log.warn('nats-server has ended, and is being started again');
      current = spawnBroker(program, home, { ...options, port });
    }
  }
  supervise().catch(options.onFailure);

  return {
    url,
    freeDiskBytes: () => freeDiskBytes(home),
    async stop() {
      stopping = true;
      await stopWatching();
      const broker = await current.catch(() => undefined);
      if (!broker) return;
      await stopBroker(broker.identity);
      await broker.exited;
    },
  };
}
