import { randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { checkAttachmentSize, errno, messageOf, quote, WaggleError } from '@waggle/model';
import { Attachment, type UploadRequest } from '@waggle/protocol';
import type { Client } from './client.ts';

const CHUNK_BYTES = 256 * 1024;
/** Leaves room under the usual 255 bytes, at four bytes a character. */
const NAME_CHARACTERS = 50;

export interface FileDetails {
  /** The default is the path's last part. */
  fileName?: string | undefined;
  /** The default follows from the name. */
  mimeType?: string | undefined;
}

/** Returns the file's size, and throws if it could not be attached. */
export async function checkFile(path: string): Promise<number> {
  const found = await stat(path).catch((error: unknown) => {
    const cause = errno(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new WaggleError('invalid_input', `Cannot attach ${quote(path)}: ${cause}.`);
  });
  if (!found.isFile())
    throw new WaggleError('invalid_input', `Cannot attach ${quote(path)}: it is not a file.`);
  checkAttachmentSize(found.size);
  return found.size;
}

export async function uploadFile(
  client: Client,
  path: string,
  details: FileDetails = {},
): Promise<Attachment> {
  const { fileName = basename(path), mimeType = '' } = details;
  const file = { id: '', fileName, mimeType, sizeBytes: await checkFile(path) };
  async function* frames(): AsyncGenerator<UploadRequest> {
    yield { file, data: new Uint8Array() };
    try {
      for await (const data of createReadStream(path, { highWaterMark: CHUNK_BYTES }))
        yield { file: undefined, data };
    } catch (error) {
      throw new WaggleError('invalid_input', `Cannot read ${quote(path)}: ${messageOf(error)}.`);
    }
  }
  return (await client.upload(frames())).attachment ?? Attachment.create();
}

/** Downloads a file atomically: `path` gets the whole file or nothing. */
export async function downloadFile(client: Client, id: string, path: string): Promise<void> {
  const partialPath = join(dirname(path), `.${randomUUID()}.partial`);
  async function* bytes(): AsyncGenerator<Uint8Array> {
    for await (const { data } of client.media.download({ id })) yield data;
  }
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await pipeline(bytes, createWriteStream(partialPath, { mode: 0o600 }));
    await rename(partialPath, path);
  } catch (error) {
    await rm(partialPath, { force: true }).catch(() => undefined);
    if (error instanceof WaggleError) throw error;
    throw new WaggleError('failed_precondition', `Cannot write ${path} (${messageOf(error)}).`);
  }
}

/**
 * Turns an untrusted file name into one path segment that cannot leave its folder, be hidden, or be
 * mistaken for a flag or a device.
 */
export function safeName(name: string): string {
  const last = name.split(/[\\/]/).at(-1) ?? '';
  const plain = last
    .replace(/[^\p{L}\p{N}\p{M}\p{So} ._()+,=@-]/gu, '_')
    .replace(/^[ .-]+|[ .]+$/g, '');
  const extension = [...extname(plain)].length <= 10 ? extname(plain) : '';
  const stem = [...plain.slice(0, plain.length - extension.length)]
    .slice(0, NAME_CHARACTERS)
    .join('');
  return (/^(con|prn|aux|nul|com\d|lpt\d|)$/i.test(stem) ? `file${stem}` : stem) + extension;
}

/** Returns a safe name for each of `names`, distinct from the others and from those `present`. */
export function safeNames(names: string[], present: string[] = []): string[] {
  const taken = new Set(present.map((name) => name.toLowerCase()));
  return names.map((name) => {
    let safe = safeName(name);
    for (let copy = 2; taken.has(safe.toLowerCase()); copy++) safe = `${copy}-${safeName(name)}`;
    taken.add(safe.toLowerCase());
    return safe;
  });
}
