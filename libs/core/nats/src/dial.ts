import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkServerIdentity, type ConnectionOptions as TlsOptions } from 'node:tls';
import {
  AuthorizationError,
  type ConnectionOptions,
  connect,
  type NatsConnection,
} from '@nats-io/transport-node';
import { backoffMs } from '@waggle/async';
import { messageOf, WaggleError } from '@waggle/model';

/** Where a service's replies come. */
export const inboxPrefix = (service: string): string => `reply.${service}`;

export interface DialOptions {
  servers: string[];
  user?: string | undefined;
  password?: string | undefined;
  /** PEM text. Any of them, or a `tls://` address, makes TLS a must. */
  tls?: { ca?: string | undefined; cert?: string | undefined; key?: string | undefined };
  /** The service. Its replies come to an inbox of that name, which no other user may read. */
  name: string;
  /** How long to keep trying a broker that is not there yet. */
  waitMs?: number;
  /** An inbox prefix to use in place of the service's. */
  inbox?: string;
  log: { warn(text: string): void };
}

export async function dial(options: DialOptions): Promise<NatsConnection> {
  const { servers, user, password, tls = {}, name, waitMs = 0, log } = options;
  const urls = servers.map((server) => new URL(server));
  const login = urls.find((url) => url.username);
  const secure = urls.some((url) => url.protocol === 'tls:') || tls.ca || tls.cert;
  const settings: ConnectionOptions & { pendingLimit: number } = {
    servers: urls.map((url) => url.host),
    user: login ? decodeURIComponent(login.username) : user,
    pass: login ? decodeURIComponent(login.password) : password,
    ...(secure ? { tls: { ...tls, ...byAddress(urls) } } : {}),
    name: `waggle-${name}`,
    inboxPrefix: options.inbox ?? inboxPrefix(name),
    timeout: 2000,
    // A service is of no use without the broker, so it waits for as long as it runs.
    maxReconnectAttempts: -1,
    ignoreAuthErrorAbort: true,
    reconnectTimeWait: 200,
    // Leaves a frozen server after about three seconds. The default takes six minutes.
    pingInterval: 1000,
    maxPingOut: 3,
    noAsyncTraces: true,
    // Otherwise every 32 KiB is a system call of its own.
    pendingLimit: 1024 * 1024,
  };

  const where = urls.map((url) => url.host).join(', ');
  for (let tries = 1, deadline = Date.now() + waitMs; ; tries++) {
    try {
      return await connect(settings);
    } catch (error) {
      if (error instanceof AuthorizationError) {
        const fix = 'Check nats.user and nats.password.';
        throw new WaggleError(
          'unauthenticated',
          `The broker at ${where} refused the login. ${fix}`,
        );
      }
      const problem = `Cannot reach the broker at ${where} (${messageOf(error)}).`;
      const fix = secure
        ? 'Start it, or correct nats.url and nats.ca.'
        : 'Start it, or correct nats.url.';
      if (Date.now() >= deadline) throw new WaggleError('unavailable', `${problem} ${fix}`);
      if (tries % 10 === 1) log.warn(`${problem} Waiting for it.`);
      await sleep(backoffMs(tries, 100, 2000));
    }
  }
}

/** nats.js gives Node no name for a server that it reaches by address, so Node assumes localhost. */
function byAddress(urls: URL[]): Pick<TlsOptions, 'checkServerIdentity'> {
  const addresses = urls.map(({ hostname }) => hostname.replace(/^\[|\]$/g, '')).filter(isIP);
  return {
    checkServerIdentity(name, certificate) {
      const names = name === 'localhost' && addresses.length > 0 ? addresses : [name];
      const errors = names.map((expected) => checkServerIdentity(expected, certificate));
      return errors.includes(undefined) ? undefined : errors[0];
    },
  };
}
