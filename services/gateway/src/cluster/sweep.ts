/** Deletes the records in the gateway's buckets that nothing can use any more. Any number of gateways may do so at once. */
import {
  BUCKETS,
  bucketStream,
  lastSequence,
  mayTrim,
  purgeSubject,
  readRange,
  subjectOf,
} from '@waggle/bus';
import { isEmptyRelation, RELATION_PREFIX } from '@waggle/directory';
import { Relation } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

const GAP_MS = { least: 5000, most: 3_600_000 };
/** Each replica must have read that a relation was cleared before the record of it goes. */
const CLEARED_RELATION_MS = 24 * 3_600_000;

/** Sweeps now and then, until the returned function is called. */
export function startSweeping(
  deps: Pick<Dependencies, 'bus' | 'config' | 'directory'>,
): () => void {
  const gapMs = Math.min(GAP_MS.most, Math.max(GAP_MS.least, deps.config.retention));
  let busy = false;
  const timer = setInterval(async () => {
    if (busy) return;
    busy = true;
    await sweep(deps, Date.now()).catch((err: unknown) =>
      deps.bus.log.warn({ err }, 'could not delete unused records'),
    );
    busy = false;
  }, gapMs);
  return () => clearInterval(timer);
}

export async function sweep(
  { bus, directory }: Pick<Dependencies, 'bus' | 'directory'>,
  nowMs: number,
): Promise<void> {
  type IsUnused = (key: string, data: Uint8Array, timeMs: number) => boolean;
  const sweepBucket = async (
    bucket: string,
    isUnused: IsUnused,
    keepLast = false,
  ): Promise<void> => {
    const { stream, subject } = bucketStream(bucket);
    const last = (await lastSequence(bus, stream)) - Number(keepLast);
    // The directory is refreshed after the last sequence is read, so that it has every principal
    // that those records name.
    await directory.refresh();
    for await (const page of readRange(bus, stream, 0, last)) {
      const unused = page.filter((record) =>
        isUnused(subjectOf(record).slice(subject.length - 1), record.data, record.timeMs),
      );
      if (unused.length > 0 && !(await mayTrim(bus))) return;
      for (const record of unused)
        await purgeSubject(bus, stream, subjectOf(record), record.sequence);
    }
  };

  await sweepBucket(BUCKETS.runtimes, (key) =>
    directory.isRemoved(key.replace(/\..*/, '').replace('=', '~')),
  );
  // The key with no dot is an owner's count of versions.
  await sweepBucket(BUCKETS.schemas, (key, data) => key.includes('.') && data.length === 0);
  const isUnusedRelation: IsUnused = (key, data, timeMs) => {
    if (!key.startsWith(RELATION_PREFIX)) return false;
    const relation = Relation.decode(data);
    return (
      directory.isRemoved(relation.holder) ||
      (isEmptyRelation(relation) && timeMs < nowMs - CLEARED_RELATION_MS)
    );
  };
  // The directory's last record stays, since replicas catch up by waiting to read it.
  await sweepBucket(BUCKETS.directory, isUnusedRelation, true);
}
