import { BUCKETS, type Bus, bucketStream, rpcClient, setMaxAge } from '@waggle/bus';
import { checkSecrets } from '@waggle/channels/contract';
import type { Config } from '@waggle/config';
import { Directory } from '@waggle/directory';
import { InboundWriter, StoreUsage } from '@waggle/inbound';
import { MediaStore } from '@waggle/media';
import { type Ownership, ownPartitions, withCleanup } from '@waggle/partitions';
import { DispatchServiceDefinition } from '@waggle/protocol';
import type { Dependencies } from './dependencies.ts';
import { openPartition } from './open-partition.ts';

/**
 * The least time for which seen messages and thread claims are kept. It is longer than a channel
 * ever reads back.
 */
const SHORTEST_THREAD_RETENTION_MS = 7 * 24 * 3_600_000;

/** Turns everything from outside into validated messages, stamped with their true origin. */
export async function startIngest(
  bus: Bus,
  config: Config,
  instanceName?: string,
  freeDiskBytes?: () => number,
): Promise<Ownership> {
  checkSecrets(config);
  await setMaxAge(
    bus,
    bucketStream(BUCKETS.threads).stream,
    Math.max(config.retention, SHORTEST_THREAD_RETENTION_MS),
  );
  const directory = await Directory.open(bus);
  directory.setMaxListeners(bus.partitions + 1);
  const store = await StoreUsage.start(bus, { maxBytes: config.maxStore, freeDiskBytes });
  const inbound = new InboundWriter(bus, {
    admit: (bytes) => store.admit(bytes, false),
    countLogged: (bytes) => store.count(bytes),
    directoryRevision: () => directory.revision,
  });
  const dependencies: Dependencies = {
    bus,
    config,
    directory,
    store,
    inbound,
    media: await MediaStore.open(bus, config.retention),
    dispatch: rpcClient(bus, DispatchServiceDefinition),
    count: bus.metrics.counter(
      'waggle_ingested_total',
      'What came from outside, by outcome.',
      'outcome',
      ['stored', 'refused'],
    ),
  };
  const ownership = await ownPartitions(bus, {
    service: 'ingest',
    instanceName,
    open: (owned) => openPartition(dependencies, owned),
  });
  return withCleanup(ownership, async () => {
    await inbound.stop();
    store.stop();
    await directory.close();
  });
}
