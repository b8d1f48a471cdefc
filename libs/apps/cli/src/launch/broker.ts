import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Bus,
  type BusOptions,
  type Connection,
  connectBus,
  openConnection,
} from '@waggle/bus';
import type { BrokerAccess } from '@waggle/gateway';
import { lockHome } from '@waggle/home';
import {
  freeDiskBytes,
  type LocalBroker,
  localIssuer,
  startLocalBroker,
} from '@waggle/local-broker';
import { WaggleError } from '@waggle/model';
import type { Launch } from './prepare.ts';

/** Starts the home's own broker. The caller must hold the home's lock. */
export async function runBroker(
  { home, config, telemetry, lifetime }: Launch,
  port: number,
): Promise<LocalBroker> {
  const onFailure = (error: unknown): void => lifetime.fail(error);
  const broker = await startLocalBroker(home, {
    port,
    fsyncMs: config.fsync,
    log: telemetry.log,
    onFailure,
  });
  lifetime.onStop(() => broker.stop());
  return broker;
}

/** Returns how to reach the configured broker, or else the home's own at `localUrl`. */
export function brokerOf(
  { home, config }: Launch,
  localUrl: string | undefined,
): Omit<BusOptions, 'name' | 'telemetry'> {
  const { url, user, password, replicas, ca, cert, key, wait } = config.nats;
  if (url) return { servers: url, user, password, replicas, tls: { ca, cert, key }, waitMs: wait };
  if (localUrl) return { servers: [localUrl], ...home.brokerLogin(), replicas: 1 };
  throw new WaggleError(
    'failed_precondition',
    `There is no broker to join. Set WAGGLE_NATS_URL (or nats.url), or run \`waggle up\` in ${home.root}.`,
  );
}

/** Measures the free space under the home's own broker, unless another is configured. */
export function localDiskOf({ home, config }: Launch): (() => number) | undefined {
  return config.nats.url ? undefined : () => freeDiskBytes(home);
}

/**
 * Returns the login with which the gateway answers the broker's auth callout, which decides
 * adapters' logins. Undefined if the broker is not set up for that.
 */
export function authCalloutLogin(
  launch: Launch,
  localUrl: string | undefined,
): BrokerAccess['doorkeeper'] {
  const { url, issuerSeed, doorkeeperPassword } = launch.config.nats;
  const { servers, password, tls, waitMs } = brokerOf(launch, localUrl);
  if (!url) return { servers, password, issuerSeed: localIssuer(launch.home).seed };
  // A login inside a server's address belongs to the service, so it is removed.
  const serversWithoutLogin = servers.map((server) => server.replace(/\/\/.*@/, '//'));
  return issuerSeed
    ? { servers: serversWithoutLogin, tls, waitMs, password: doorkeeperPassword, issuerSeed }
    : undefined;
}

/**
 * Connects for a backup or a restore, without creating any streams. It uses the home's own broker
 * unless another is configured.
 */
export async function connectForBackup(
  launch: Launch,
  runningUrl?: string,
): Promise<Connection & { replicas: number }> {
  const { home, config, telemetry, lifetime } = launch;
  let localUrl = runningUrl;
  if (!config.nats.url && !localUrl) {
    home.prepare();
    lockHome(home);
    localUrl = (await runBroker(launch, 0)).url;
  }
  const broker = brokerOf(launch, localUrl);
  const connection = await openConnection({ ...broker, name: 'backup', telemetry });
  lifetime.onStop(() => connection.nats.close());
  return { ...connection, replicas: broker.replicas };
}

export async function joinBus(
  launch: Launch,
  name: string,
  localUrl: string | undefined,
): Promise<Bus> {
  const { config, telemetry, lifetime } = launch;
  const bus = await connectBus({
    ...brokerOf(launch, localUrl),
    name,
    partitions: config.partitions,
    telemetry,
  });
  void bus.nats.closed().then((cause) => {
    lifetime.fail(new WaggleError('unavailable', `The broker closed the connection (${cause}).`));
  });
  lifetime.onStop(async () => {
    // Gives the last messages, such as the notice of a partition hand-over, time to be written.
    await sleep(1);
    await Promise.race([bus.nats.flush().catch(() => undefined), sleep(500)]);
    await bus.nats.close();
  });
  return bus;
}
