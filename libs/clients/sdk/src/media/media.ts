import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { type ApiAttachment, type ApiMessage, apiAttachment, attachmentId } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import { type Client, downloadFile, safeName, safeNames, uploadFile } from '@waggle/client';
import { Home } from '@waggle/home';
import { type ConnectionOptions, connect } from '../connection.ts';
import { pruneCache } from './prune-cache.ts';

export interface FileOptions {
  fileName?: string;
  mimeType?: string;
}

export interface MaterializedFile extends ApiAttachment {
  /** The downloaded file, under `media-cache/<agent>/<conversation>/<message>` in WAGGLE_HOME. */
  path: string;
}

type WithFiles = Pick<ApiMessage, 'id' | 'conversationId' | 'attachments'>;

/** Downloads a message's attachments, outside a handler. */
export function materializeMessageMedia(
  message: WithFiles,
  options: ConnectionOptions = {},
): Promise<MaterializedFile[]> {
  return withClient(options, async (client) => {
    const { profile } = await client.directory.whoAmI();
    return materialize(client, profile?.handle ?? '', message);
  });
}

/** Uploads a file, outside a handler. Put the result in a message's `attachments` within a day. */
export function uploadMediaFile(
  path: string,
  options: ConnectionOptions & FileOptions = {},
): Promise<ApiAttachment> {
  return withClient(options, async (client) =>
    apiAttachment(await uploadFile(client, path, options)),
  );
}

/** @internal */
export async function upload(
  client: Client,
  path: string,
  options?: FileOptions,
): Promise<ApiAttachment> {
  return apiAttachment(await retryWhileUnavailable(() => uploadFile(client, path, options)));
}

/** @internal */
export async function materialize(
  client: Client,
  agent: string,
  message: WithFiles,
): Promise<MaterializedFile[]> {
  const cache = Home.from(process.env).path('media-cache');
  const folder = join(cache, ...[agent, message.conversationId, message.id].map(safeName));
  const names = safeNames(message.attachments.map(({ fileName }) => fileName));
  const files = message.attachments.map((attachment, i) => ({
    ...attachment,
    path: join(folder, names[i] ?? ''),
  }));
  for (const file of files) {
    const cached = await stat(file.path).catch(() => undefined);
    if (cached?.size === file.sizeBytes) continue;
    await pruneCache(cache, file.sizeBytes);
    await retryWhileUnavailable(() => downloadFile(client, attachmentId(file), file.path));
  }
  return files;
}

async function withClient<T>(
  options: ConnectionOptions,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  const client = connect(options);
  try {
    return await work(client);
  } finally {
    client.close();
  }
}
