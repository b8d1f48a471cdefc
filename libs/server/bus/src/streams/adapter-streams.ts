import { DiscardPolicy } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { MAX_EVENT_BYTES } from '@waggle/api';
import { ApiCode, isApiError, retrying } from '@waggle/nats';
import type { Bus } from '../bus.ts';
import { ADAPTER_STREAM_PREFIX, adapterStream } from '../layout.ts';
import { followed, stamp } from './provision.ts';

/** How much of an adapter's events may wait for ingest. Beyond this, the broker refuses the adapter's publishes. */
const STREAM_BYTES = 64 * 1024 * 1024;

export async function createAdapterStream(
  { manager, replicas, partitions }: Bus,
  name: string,
): Promise<void> {
  const stream = adapterStream(name);
  await retrying(() =>
    manager.streams.add({
      name: stream.stream,
      subjects: [stream.subject],
      num_replicas: replicas,
      discard: DiscardPolicy.New,
      max_bytes: STREAM_BYTES,
      max_msg_size: MAX_EVENT_BYTES,
      allow_direct: true,
      duplicate_window: nanos(120_000),
      metadata: stamp(partitions),
      ...followed(stream),
    }),
  ).catch((error: unknown) => {
    if (!isApiError(error, ApiCode.StreamNameInUse)) throw error;
  });
}

export async function deleteAdapterStream({ manager }: Bus, name: string): Promise<void> {
  await retrying(() =>
    manager.streams.delete(adapterStream(name).stream).catch((error: unknown) => {
      if (!isApiError(error, ApiCode.StreamNotFound)) throw error;
    }),
  );
}

/** The adapters that have one of these streams. */
export function adaptersAmong(streams: Iterable<string>): string[] {
  return [...streams]
    .filter((name) => name.startsWith(ADAPTER_STREAM_PREFIX))
    .map((name) => name.slice(ADAPTER_STREAM_PREFIX.length));
}
