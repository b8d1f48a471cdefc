import { type Connection, checkBroker, clearTrimHolds } from '@waggle/bus';
import { messageOf, WaggleError } from '@waggle/model';
import { readParts } from './archive.ts';
import { claimStore, RESTORE_ID_KEY } from './claim-store.ts';
import type { StreamDescription } from './stream-description.ts';
import { StreamUpload, UploadDroppedError } from './stream-upload.ts';
import type { VerifiedBackup } from './verify.ts';

/** The broker drops an upload that stalls for five seconds, as it may on a busy disk. */
const UPLOAD_TRIES = 3;

export interface RestoreOptions {
  /** Opens the bytes that were verified, to be read a second time. */
  read(): AsyncIterable<Uint8Array>;
  verified: VerifiedBackup;
  /** Copies of each stream, which may differ from the original's. */
  replicas: number;
  onStream(name: string): void;
}

/** Fills an empty store. One that breaks off leaves its marker, and can simply be run again. */
export async function restore(connection: Connection, options: RestoreOptions): Promise<void> {
  const { read, verified, replicas, onStream } = options;
  checkBroker(connection.nats);
  const claim = await claimStore(connection, replicas);
  // The watch would take the missing streams for a lost quorum, and move in the middle of an upload.
  connection.quorum.stop();

  let upload: StreamUpload | undefined;
  const restored = new Set<string>();
  const finish = async (): Promise<void> => {
    await upload?.finish();
    if (upload) restored.add(upload.name);
    upload = undefined;
  };
  const uploadRemaining = async (): Promise<void> => {
    let copies = 0;
    upload = undefined;
    for await (const part of readParts(read())) {
      if (part.$case === 'chunk') await upload?.addChunk(part.value);
      if (part.$case === 'records') await upload?.addRecords(part.value.records);
      if (part.$case !== 'stream') continue;
      await finish();
      const { config, state } = JSON.parse(part.value) as StreamDescription;
      if (verified.copies.get(config.name) !== ++copies || restored.has(config.name)) continue;
      onStream(config.name);
      const metadata = { ...config.metadata, [RESTORE_ID_KEY]: claim.id };
      upload = new StreamUpload(connection, {
        config: { ...config, num_replicas: replicas, metadata },
        state,
      });
    }
    await finish();
  };
  try {
    for (let tries = 1; ; tries++) {
      try {
        await uploadRemaining();
        break;
      } catch (error) {
        if (!(error instanceof UploadDroppedError) || tries === UPLOAD_TRIES) throw error;
        connection.log.warn({ stream: upload?.name }, 'uploading a stream again');
      }
    }
    await clearTrimHolds(connection);
    await claim.release();
  } catch (cause) {
    throw new WaggleError(
      'failed_precondition',
      `The restore broke off${upload ? ` in ${upload.name}` : ''} (${messageOf(cause)}). Mend that, and run it again. No service starts until it has finished.`,
      { cause },
    );
  }
}
