import { randomBytes } from 'node:crypto';
import { type JetStreamClient, type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import { createInbox, type NatsConnection } from '@nats-io/transport-node';
import type { Logger, Telemetry } from '@waggle/telemetry';
import pLimit, { type LimitFunction } from 'p-limit';
import { type DialOptions, dial } from './dial.ts';
import { inboxPrefix } from './layout.ts';
import { provision } from './provision.ts';
import { REQUEST_TIMEOUT_MS } from './retrying.ts';
import { createWire, type Wire } from './wire.ts';

export interface BusOptions extends Omit<DialOptions, 'log'> {
  /** Copies of each stream, for a new store. */
  replicas: number;
  /** Checked against an existing store, and used for a new one. */
  partitions?: number | undefined;
  telemetry: Telemetry;
}

/** One connection to a provisioned store. */
export interface Bus extends Wire, Telemetry {
  readonly nats: NatsConnection;
  readonly js: JetStreamClient;
  readonly manager: JetStreamManager;
  readonly partitions: number;
  /** Copies of each stream. */
  readonly replicas: number;
  /** Random, and safe in a subject. */
  readonly id: string;
  /** Bounds bulk reads, whose replies could otherwise get this connection cut as a slow consumer. */
  readonly reading: LimitFunction;
  newInbox(): string;
  isConnected(): boolean;
}

export async function connectBus(options: BusOptions): Promise<Bus> {
  const { telemetry, name } = options;
  const nats = await dial({ ...options, log: telemetry.log });
  try {
    const isConnected = watchStatus(nats, telemetry.log);
    const shape = await provision(nats, options);
    const manager = await jetstreamManager(nats, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
    const newInbox = (): string => createInbox(inboxPrefix(name));
    telemetry.metrics.gauge('waggle_broker_connected', 'Whether this replica reaches NATS.', () => [
      [Number(isConnected())],
    ]);
    return {
      ...telemetry,
      ...createWire(nats, newInbox()),
      ...shape,
      nats,
      js: manager.jetstream(),
      manager,
      id: randomBytes(8).toString('hex'),
      reading: pLimit(24),
      newInbox,
      isConnected,
    };
  } catch (error) {
    await nats.close();
    throw error;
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
