import type { StoredFile } from '@waggle/media';
import { mediaType } from '@waggle/media';
import {
  checkAttachmentSize,
  checkLimit,
  hasCode,
  LIMITS,
  quote,
  WaggleError,
} from '@waggle/model';
import {
  Attachment,
  type DownloadRequest,
  type DownloadResponse,
  type Principal,
  type UploadRequest,
  type UploadResponse,
} from '@waggle/protocol';
import { requireMemberOrOwner } from '../conversations/membership.ts';
import type { Dependencies } from '../dependencies.ts';
import { readMessage } from '../messages/get-message.ts';

/** Stores the bytes as they come. A declared size over the limit is refused before any are read. */
export async function upload(
  deps: Pick<Dependencies, 'media' | 'store'>,
  caller: Principal,
  frames: AsyncIterable<UploadRequest>,
): Promise<UploadResponse> {
  const source = frames[Symbol.asyncIterator]();
  let next = await source.next();
  const { fileName, mimeType, sizeBytes } = (!next.done && next.value.file) || Attachment.create();
  checkAttachmentSize(sizeBytes);
  checkLimit('The file name', fileName.length, LIMITS.fileNameLength, 'characters', 'Shorten it.');
  const type = mediaType(fileName, mimeType);

  async function* bytes(): AsyncGenerator<Uint8Array> {
    let size = 0;
    for (; !next.done; next = await source.next()) {
      const { data } = next.value;
      size += data.length;
      checkAttachmentSize(size);
      deps.store.admit(data.length / 2, false);
      yield data;
    }
    if (sizeBytes > 0 && size !== sizeBytes) {
      throw new WaggleError(
        'invalid_input',
        `The upload has ${size} bytes, and said that it would have ${sizeBytes}.`,
      );
    }
  }
  return { attachment: await deps.media.put(caller.id, fileName || 'file', type, bytes()) };
}

/** Uploads a file that is meant for a conversation, if one is named. A caller outside it is refused first. */
export async function uploadFor(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'media' | 'store'>,
  caller: Principal,
  conversationId: string,
  frames: AsyncIterable<UploadRequest>,
): Promise<UploadResponse> {
  if (conversationId) await requireMemberOrOwner(deps, caller, conversationId);
  return upload(deps, caller, frames);
}

export async function* download(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch' | 'media'>,
  caller: Principal,
  { id }: DownloadRequest,
): AsyncGenerator<DownloadResponse> {
  const file = await readableFile(deps, caller, id);
  yield { attachment: file.attachment, data: new Uint8Array() };
  for await (const data of file.chunks()) yield { attachment: undefined, data };
}

/** Whoever can read a message that has the file can read the file. Until then only its uploader can. */
export async function readableFile(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch' | 'media'>,
  caller: Principal,
  id: string,
): Promise<StoredFile> {
  const file = await deps.media.find(id);
  const uses = file ? await deps.media.uses(id) : [];
  if (file?.fresh && file.uploader === caller.id && uses.length === 0) return file;
  for (const use of uses) {
    const read = await readMessage(deps, caller, use).catch((error: unknown) => {
      if (!hasCode(error, 'not_found')) throw error;
    });
    // The message is checked, because a use is recorded before its send, which may have been
    // refused or been a repeat.
    if (file && read?.message.attachments.some((attachment) => attachment.id === id)) return file;
  }
  throw new WaggleError(
    'not_found',
    `There is no file ${quote(id)} that you can see, or it has expired with its message.`,
  );
}

/** A message's attachments come from what was stored, never from what its sender says of them. */
export async function attach(
  { media }: Pick<Dependencies, 'media'>,
  caller: Principal,
  ids: string[],
  messageId: string,
): Promise<Attachment[]> {
  const files = await Promise.all(
    [...new Set(ids)].map(async (id) => {
      const file = await media.find(id);
      if (file?.fresh && file.uploader === caller.id) return file.attachment;
      throw new WaggleError(
        'invalid_input',
        `${quote(id)} is not a file that you uploaded in the last day. Upload it, and attach what that returns.`,
      );
    }),
  );
  await Promise.all(files.map(({ id }) => media.addUse(id, messageId)));
  return files;
}
