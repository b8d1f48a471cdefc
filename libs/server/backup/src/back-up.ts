import { setTimeout as sleep } from 'node:timers/promises';
import {
  adaptersAmong,
  allStreams,
  BUCKETS,
  bucketStream,
  type Connection,
  DIRECT_INTAKE_CHECK_MS,
  leaderInfo,
  listUsableStreams,
  readShape,
  STORAGE_FORMAT,
  TURNS,
  withoutTrimming,
} from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { type Part, toBytes } from './archive.ts';
import { LONG_RETRY } from './call-jetstream.ts';
import { copyStream } from './copy-stream.ts';

export interface BackUpOptions {
  /** The home's keys, by handle. */
  keys: Map<string, string>;
  /** Writes the next bytes of the backup. It may be slow, or pause. */
  write(bytes: Buffer): Promise<unknown>;
  onProgress(progress: { stream: string; bytes: number; totalBytes: number }): void;
}

/**
 * Copies a store while it runs. The streams go one after another, each before any that it is
 * derived from, with trimming held. The result is a state that a crash could have left, and the
 * services recover from it in the usual way. It holds all that was acknowledged before it began.
 */
export async function backUp(
  connection: Connection,
  { keys, write, onProgress }: BackUpOptions,
): Promise<void> {
  const createdMs = Date.now();
  const { partitions, storageFormat, sizes } = await measureStore(connection);
  const totalBytes = [...sizes.values()].reduce((sum, size) => sum + size, 0);
  const streams = [...sizes.keys()];

  await withoutTrimming(connection, async (checkHeld) => {
    // Once dispatch has seen the hold, every new message goes through the inbound logs. Until then
    // one may be only in an outbound log, and the copy could lack it and have a later one.
    await sleep(DIRECT_INTAKE_CHECK_MS);
    async function* parts(): AsyncGenerator<Part> {
      const header = { storageFormat, partitions, createdMs, keys, streams };
      yield { $case: 'header', value: header };
      let finished = 0;
      for (const [stream, size] of sizes) {
        let copied = 0;
        for await (const part of copyStream(connection, stream)) {
          copied += sizeOf(part);
          onProgress({ stream, bytes: finished + Math.min(copied, size), totalBytes });
          yield part;
        }
        finished += size;
      }
      // Before the checksum, so that a backup that fails here can never pass for a whole one.
      checkHeld();
    }
    for await (const bytes of toBytes(parts())) await write(bytes);
  });
}

/** The size of each stream, in the order of copying. Throws if the store lacks one. */
async function measureStore(
  connection: Connection,
): Promise<{ partitions: number; storageFormat: number; sizes: Map<string, number> }> {
  const existing = await listUsableStreams(connection);
  if (!existing.has(bucketStream(BUCKETS.directory).stream))
    throw new WaggleError(
      'not_found',
      'The broker holds no store. Check WAGGLE_NATS_URL and WAGGLE_HOME.',
    );
  const { partitions, firstFormat } = await readShape(connection);
  // A store that no service of this release has opened yet is still in its first format.
  const storageFormat = existing.has(TURNS.stream) ? STORAGE_FORMAT : firstFormat;
  const sizes = new Map<string, number>();
  for (const { stream } of allStreams(partitions, adaptersAmong(existing), storageFormat)) {
    if (!existing.has(stream)) {
      throw new WaggleError(
        'failed_precondition',
        `The store lacks the stream ${stream}, so a backup would not be whole. Check the brokers' logs. Starting a service creates it empty.`,
      );
    }
    sizes.set(stream, (await leaderInfo(connection, stream, LONG_RETRY)).state.bytes);
  }
  return { partitions, storageFormat, sizes };
}

function sizeOf(part: Part): number {
  if (part.$case === 'chunk') return part.value.length;
  if (part.$case !== 'records') return 0;
  return part.value.records.reduce((sum, { data }) => sum + data.length, 0);
}
