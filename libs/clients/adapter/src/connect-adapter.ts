import type { ChannelAdapter, ChannelAdapterOptions } from './channel-adapter.ts';

/**
 * Connects a channel adapter to the bus. It reconnects by itself until it is closed. Any number of
 * replicas may run under one name.
 */
export async function connectAdapter(options: ChannelAdapterOptions): Promise<ChannelAdapter> {
  // The connection is loaded lazily, so that the rest of `waggle-bus/adapter` needs no NATS client.
  return (await import('./connection.ts')).connect(options);
}
