import { randomBytes } from 'node:crypto';
import { type JetStreamClient, type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import { AuthorizationError, connect, type NatsConnection } from '@nats-io/transport-node';
import { messageOf, WaggleError } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';
import pLimit, { type LimitFunction } from 'p-limit';
import { provision } from './provision.ts';
import { createRequester, type Request } from './requester.ts';
import { REQUEST_TIMEOUT_MS } from './retrying.ts';

export interface BusOptions {
  servers: string[];
  user?: string | undefined;
  password?: string | undefined;
  /** Shows in the broker's list of connections. */
  name: string;
  /** Copies of each stream, for a new store. */
  replicas: number;
  /** Checked against an existing store, and used for a new one. */
  partitions?: number | undefined;
  log: Logger;
}

/** One connection to a provisioned store. */
export interface Bus {
  readonly nats: NatsConnection;
  readonly request: Request;
  readonly js: JetStreamClient;
  readonly manager: JetStreamManager;
  readonly partitions: number;
  /** Copies of each stream. */
  readonly replicas: number;
  isConnected(): boolean;
  /** Random, and safe in a subject. */
  readonly id: string;
  readonly log: Logger;
  /** Bounds bulk reads, whose replies could otherwise get this connection cut as a slow consumer. */
  readonly reading: LimitFunction;
}

export async function connectBus(options: BusOptions): Promise<Bus> {
  const { log } = options;
  const nats = await dial(options);
  try {
    const shape = await provision(nats, options);
    const manager = await jetstreamManager(nats, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
    const isConnected = watchStatus(nats, log);
    const id = randomBytes(8).toString('hex');
    return {
      nats,
      request: createRequester(nats),
      js: manager.jetstream(),
      manager,
      ...shape,
      isConnected,
      id,
      log,
      reading: pLimit(24),
    };
  } catch (error) {
    await nats.close();
    throw error;
  }
}

async function dial({ servers, user, password, name }: BusOptions): Promise<NatsConnection> {
  const urls = servers.map((server) => new URL(server));
  const login = urls.find((url) => url.username);
  try {
    return await connect({
      servers: urls.map((url) => url.host),
      user: login ? decodeURIComponent(login.username) : user,
      pass: login ? decodeURIComponent(login.password) : password,
      name,
      timeout: 5000,
      // A service is of no use without the broker, so it waits for as long as it runs.
      maxReconnectAttempts: -1,
      ignoreAuthErrorAbort: true,
      reconnectTimeWait: 200,
      // Leaves a frozen server after about three seconds. The default takes six minutes.
      pingInterval: 1000,
      maxPingOut: 3,
      noAsyncTraces: true,
    });
  } catch (error) {
    const where = urls.map((url) => url.host).join(', ');
    throw error instanceof AuthorizationError
      ? new WaggleError(
          'unauthenticated',
          `The broker at ${where} refused the login. Check nats.user and nats.password.`,
        )
      : new WaggleError(
          'unavailable',
          `Cannot reach the broker at ${where} (${messageOf(error)}). Start it, or correct nats.url.`,
        );
  }
}

function watchStatus(nats: NatsConnection, log: Logger): () => boolean {
  let connected = true;
  void (async () => {
    for await (const status of nats.status()) {
      if (status.type === 'disconnect' || status.type === 'reconnect') {
        connected = status.type === 'reconnect';
        log.warn({ server: status.server }, connected ? 'the broker is back' : 'lost the broker');
      }
      if (status.type === 'error') log.error({ err: status.error }, 'the broker reported an error');
    }
  })();
  return () => connected && !nats.isClosed();
}
