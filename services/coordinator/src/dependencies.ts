import type { Bus } from '@waggle/bus';
import type { Config } from '@waggle/config';
import type { InboundWriter, JobWriter } from '@waggle/inbound';
import type { Kind } from './job.ts';

/** What a replica's partitions share. */
export interface Dependencies {
  readonly bus: Bus;
  readonly config: Config;
  readonly inbound: InboundWriter;
  readonly jobWriter: JobWriter;
  countEnded(kind: Kind): void;
}
