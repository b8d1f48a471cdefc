import type { ChannelAdapter, ChannelAdapterOptions } from './channel-adapter.ts';

/** It reconnects by itself for as long as it is open. Any number of replicas may run under one name. */
export async function connectAdapter(options: ChannelAdapterOptions): Promise<ChannelAdapter> {
  // Loaded here, so that the rest of this export has no dependency.
  return (await import('./connection.ts')).connect(options);
}
