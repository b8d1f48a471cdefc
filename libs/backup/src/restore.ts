import { setTimeout as sleep } from 'node:timers/promises';
import { type JetStreamManager, jetstreamManager, type StreamInfo } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/transport-node';
import {
  ApiCode,
  BUCKETS,
  bucketStream,
  FORMAT_KEY,
  isApiError,
  retrying,
  STORAGE_FORMAT,
} from '@waggle/bus';
import { messageOf, WaggleError } from '@waggle/model';
import { BackupHeader } from '@waggle/protocol';
import { readParts } from './archive.ts';
import { type StreamDescription, startRestore, type Upload } from './stream-snapshot.ts';

/** Longer than the gap between a running replica's heartbeats. */
const QUIET_MS = 2500;

/** Reads the whole file, so that a damaged one is refused before anything is touched. */
export async function verifyBackup(path: string): Promise<BackupHeader> {
  let header = BackupHeader.create();
  for await (const part of readParts(path)) if (part.$case === 'header') header = part.value;
  if (header.storageFormat <= STORAGE_FORMAT) return header;
  throw new WaggleError(
    'failed_precondition',
    `The backup is in storage format ${header.storageFormat}, and this release reads up to ${STORAGE_FORMAT}. Upgrade Waggle.`,
  );
}

/** The directory comes last, so a restore that broke off has none, and can simply be run again. */
export async function restore(nats: NatsConnection, path: string, replicas: number): Promise<void> {
  const manager = await jetstreamManager(nats, { timeout: 10_000, checkAPI: false });
  await clearEmptyStore(manager);
  let upload: Upload | undefined;
  try {
    for await (const part of readParts(path)) {
      if (part.$case === 'chunk') await upload?.send(part.value);
      if (part.$case !== 'stream') continue;
      await upload?.finish();
      const { config, state } = JSON.parse(part.value) as StreamDescription;
      upload = await startRestore(nats, { config: { ...config, num_replicas: replicas }, state });
    }
    await upload?.finish();
  } catch (cause) {
    const problem = `The restore broke off (${messageOf(cause)}). Mend that, and run it again before starting any service.`;
    throw new WaggleError('failed_precondition', problem, { cause });
  }
}

/** Services that have only been started leave an operator and empty streams. Those may go. */
async function clearEmptyStore(manager: JetStreamManager): Promise<void> {
  const list = (): Promise<StreamInfo[]> =>
    retrying(
      async () => {
        const all: StreamInfo[] = [];
        for await (const info of manager.streams.list())
          if (info.config.metadata?.[FORMAT_KEY]) all.push(info);
        return all;
      },
      { withinMs: 60_000 },
    );
  const lastOf = (streams: StreamInfo[], bucket: string): StreamInfo['state'] | undefined =>
    streams.find(({ config }) => config.name === bucketStream(bucket).stream)?.state;

  const streams = await list();
  if (streams.length === 0) return;
  const directory = lastOf(streams, BUCKETS.directory);
  const written = streams.some(
    ({ config, state }) => config.name.includes('INBOUND') && state.last_seq > 0,
  );
  if (directory && (directory.messages > 1 || written)) {
    throw new WaggleError(
      'failed_precondition',
      'This store already has agents or messages, and a restore never overwrites them. Restore into a new home or cluster.',
    );
  }
  await sleep(QUIET_MS);
  if (
    lastOf(await list(), BUCKETS.cluster)?.last_seq !== lastOf(streams, BUCKETS.cluster)?.last_seq
  ) {
    throw new WaggleError(
      'failed_precondition',
      'Services are running on this store. Stop them all, restore, and start them again.',
    );
  }
  for (const { config } of streams) {
    await retrying(() =>
      manager.streams.delete(config.name).catch((error: unknown) => {
        if (!isApiError(error, ApiCode.StreamNotFound)) throw error;
      }),
    );
  }
}
