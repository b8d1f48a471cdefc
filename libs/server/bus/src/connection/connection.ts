import { randomBytes } from 'node:crypto';
import { type JetStreamClient, type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import { createInbox, type NatsConnection } from '@nats-io/transport-node';
import { type DialOptions, dial, inboxPrefix, REQUEST_TIMEOUT_MS } from '@waggle/nats';
import type { Logger, Telemetry } from '@waggle/telemetry';
import pLimit, { type LimitFunction } from 'p-limit';
import { createMessaging, type Messaging } from './messaging.ts';
import { QuorumWatch } from './quorum-watch.ts';

export interface ConnectionOptions extends Omit<DialOptions, 'log'> {
  telemetry: Telemetry;
}

/** One connection to the brokers, whether or not they hold a store yet. */
export interface Connection extends Messaging, Telemetry {
  readonly nats: NatsConnection;
  readonly js: JetStreamClient;
  readonly manager: JetStreamManager;
  /** Random, and safe in a subject. */
  readonly id: string;
  /** Bounds bulk reads, whose replies could otherwise get this connection cut as a slow consumer. */
  readonly reading: LimitFunction;
  readonly quorum: QuorumWatch;
  newInbox(): string;
  isConnected(): boolean;
}

export async function openConnection(options: ConnectionOptions): Promise<Connection> {
  const { telemetry, name } = options;
  const nats = await dial({ ...options, log: telemetry.log });
  const manager = await jetstreamManager(nats, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
  const newInbox = (): string => createInbox(inboxPrefix(name));
  return {
    ...telemetry,
    ...createMessaging(nats, newInbox()),
    nats,
    js: manager.jetstream(),
    manager,
    id: randomBytes(8).toString('hex'),
    reading: pLimit(24),
    quorum: new QuorumWatch(nats, manager, telemetry.log),
    newInbox,
    isConnected: watchStatus(nats, telemetry.log),
  };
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
