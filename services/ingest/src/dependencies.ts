import type { Bus, RpcClient } from '@waggle/bus';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import type { InboundWriter, StoreUsage } from '@waggle/inbound';
import type { MediaStore } from '@waggle/media';
import type { DispatchServiceDefinition } from '@waggle/protocol';

/** What all the channel readers of a replica share. */
export interface Dependencies {
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;
  readonly store: StoreUsage;
  readonly inbound: InboundWriter;
  readonly media: MediaStore;
  readonly dispatch: RpcClient<DispatchServiceDefinition>;
  count(outcome: 'stored' | 'refused'): void;
}
