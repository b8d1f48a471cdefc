import { BUCKETS, Bucket, type Bus } from '@waggle/bus';
import { Runtime, StoredSettings } from '@waggle/protocol';

/** What each agent's runtime has published, and its settings in each conversation. They share one bucket. */
export interface RuntimeStore {
  readonly runtimes: Bucket<Runtime>;
  readonly settings: Bucket<StoredSettings>;
}

export async function openRuntimeStore(bus: Bus): Promise<RuntimeStore> {
  return {
    runtimes: await Bucket.open(bus, BUCKETS.runtimes, Runtime, { disposable: true }),
    settings: await Bucket.open(bus, BUCKETS.runtimes, StoredSettings, { disposable: true }),
  };
}
