import {
  type Connection,
  type ConnectionOptions,
  openConnection,
} from './connection/connection.ts';
import { provision } from './streams/provision.ts';

export interface BusOptions extends ConnectionOptions {
  /** Copies of each stream, for a new store. */
  replicas: number;
  /** Checked against an existing store, and used for a new one. */
  partitions?: number | undefined;
}

/** One connection to a provisioned store. */
export interface Bus extends Connection {
  readonly partitions: number;
  /** Copies of each stream. */
  readonly replicas: number;
}

/** Connects, and creates whatever the store lacks. */
export async function connectBus(options: BusOptions): Promise<Bus> {
  const connection = await openConnection(options);
  try {
    const shape = await provision(connection, options);
    connection.metrics.gauge(
      'waggle_broker_connected',
      'Whether this replica reaches NATS.',
      () => [[Number(connection.isConnected())]],
    );
    return { ...connection, ...shape };
  } catch (error) {
    await connection.nats.close();
    throw error;
  }
}
