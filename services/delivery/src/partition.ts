import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import type { Directory } from '@waggle/directory';
import type { JobWriter } from '@waggle/inbound';
import type { MediaStore } from '@waggle/media';
import type { ChannelConnections } from './channels/channel-connections.ts';
import type { Journal } from './journal.ts';
import type { PartitionState } from './partition-state.ts';
import type { Instruments } from './telemetry/instruments.ts';

/** What the whole service shares. */
export interface Dependencies {
  readonly bus: Bus;
  readonly config: Config;
  readonly directory: Directory;
  readonly instruments: Instruments;
  readonly media: MediaStore;
  readonly jobWriter: JobWriter;
  readonly connections: ChannelConnections;
}

/** An open partition, as its calls and its sweeps see it. */
export interface Partition extends Dependencies {
  readonly state: PartitionState;
  readonly journal: Journal;
}
