import { RetryableError, retrying } from '@waggle/nats';
import { CheckpointManifest, type Codec } from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import { BUCKETS, CHECKPOINTS, MAX_PAYLOAD_BYTES, type Stream } from '../layout.ts';
import { FencedError } from '../logs/fenced-log.ts';
import { Bucket } from '../streams/bucket.ts';
import { listSubjects, readRecord } from '../streams/read.ts';
import { mayTrim } from '../streams/trim-hold.ts';
import { purgeSubject, purgeThrough, store } from '../streams/write.ts';

/** A partition goes on working while its checkpoint waits, so this outlasts any election. */
export const SAVE_RETRY_MS = 5 * 60_000;

/**
 * One service's latest checkpoint for one partition. It needs no fence: a checkpoint only states
 * what its log has already committed, and an older one never replaces a newer.
 */
export class CheckpointStore<T> {
  private loadedVersion = 0;

  private constructor(
    private readonly bus: Bus,
    private readonly manifests: Bucket<CheckpointManifest>,
    private readonly name: string,
    private readonly codec: Codec<T>,
  ) {}

  static async open<T>(
    bus: Bus,
    service: string,
    partition: number,
    codec: Codec<T>,
  ): Promise<CheckpointStore<T>> {
    const manifests = await Bucket.open(bus, BUCKETS.cluster, CheckpointManifest);
    return new CheckpointStore(bus, manifests, `checkpoint.${service}.${partition}`, codec);
  }

  /** The version of the latest checkpoint, or 0 if there is none. */
  async version(): Promise<number> {
    return (await this.manifests.get(this.name)).value?.version ?? 0;
  }

  /** Loads the latest checkpoint, or the empty one if none was ever saved. */
  load(): Promise<T> {
    return retrying(async () => {
      const { value: manifest } = await this.manifests.get(this.name);
      const chunks: Uint8Array[] = [];
      for (const sequence of manifest?.chunkSequences ?? []) {
        const record = await readRecord(this.bus, CHECKPOINTS.stream, sequence);
        if (!record) throw new RetryableError(`${this.name} was replaced while it was being read`);
        chunks.push(record.data);
      }
      this.loadedVersion = manifest?.version ?? 0;
      return this.codec.decode(Buffer.concat(chunks));
    });
  }

  /**
   * Call this after a replay. It throws if the previous owner has meanwhile saved a checkpoint, and so may
   * have trimmed the log.
   */
  async confirmLoaded(): Promise<void> {
    if ((await this.version()) !== this.loadedVersion) {
      throw new FencedError(`${this.name} was replaced during the replay`);
    }
  }

  /**
   * `onDisk` resolves once what was written before the call would survive a power failure, so that
   * the manifest never outlives its chunks, nor a purge the manifest.
   */
  async save(
    version: number,
    encoded: Uint8Array,
    onDisk: () => Promise<void>,
    signal?: AbortSignal,
  ): Promise<void> {
    const retryOptions = { withinMs: SAVE_RETRY_MS, signal };
    const chunkSequences: number[] = [];
    for (let at = 0; at < encoded.length; at += MAX_PAYLOAD_BYTES) {
      const chunk = encoded.subarray(at, at + MAX_PAYLOAD_BYTES);
      chunkSequences.push(await store(this.bus, `${this.name}.${version}`, chunk, retryOptions));
    }
    await onDisk();
    await this.manifests.update(
      this.name,
      (current) =>
        current && current.version >= version ? undefined : { version, chunkSequences },
      retryOptions,
    );
    await onDisk();
  }

  /** Deletes the checkpoints before a saved one, and its log through `sequence`. Returns false if it may not yet. */
  async trim(version: number, log: Stream, sequence: number): Promise<boolean> {
    if (!(await mayTrim(this.bus))) return false;
    for (const subject of await listSubjects(this.bus, CHECKPOINTS.stream, `${this.name}.*`)) {
      const older = Number(subject.slice(this.name.length + 1)) < version;
      if (older) await purgeSubject(this.bus, CHECKPOINTS.stream, subject);
    }
    return sequence <= 0 || purgeThrough(this.bus, log.stream, sequence);
  }
}
