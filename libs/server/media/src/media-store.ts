import { randomBytes } from 'node:crypto';
import { type ObjectInfo, type ObjectStore, Objm } from '@nats-io/obj';
import {
  type Bus,
  listSubjects,
  MEDIA,
  MEDIA_BUCKET,
  readRange,
  setMaxAge,
  store,
} from '@waggle/bus';
import { WaggleError } from '@waggle/model';
import { retrying } from '@waggle/nats';
import type { Attachment } from '@waggle/protocol';

const DAY_MS = 24 * 3_600_000;
const MEDIA_ID = /^[\da-f]{32}$/;

export interface StoredFile {
  readonly attachment: Attachment;
  readonly uploader: string;
  /** Whether it was uploaded recently enough to be attached to a message. */
  readonly fresh: boolean;
  chunks(): AsyncGenerator<Uint8Array>;
}

/**
 * Files in the JetStream object store, and the messages that each is in. A file can be attached for
 * a day, and is stored for that much longer than retention, so it always outlasts its messages.
 */
export class MediaStore {
  private constructor(
    private readonly bus: Bus,
    private readonly objects: ObjectStore,
    private readonly freshMs: number,
  ) {}

  static async open(bus: Bus, retentionMs: number): Promise<MediaStore> {
    const freshMs = Math.min(DAY_MS, Math.max(retentionMs, 60_000));

    return new MediaStore(bus, await new Objm(bus.js).open(MEDIA_BUCKET, false), freshMs);
  }

  /** Has the broker delete each file once no message can have it. */
  setExpiry(retentionMs: number): Promise<void> {
    return setMaxAge(this.bus, MEDIA.stream, retentionMs + this.freshMs);
  }

  /** If `data` throws, what was stored of it is removed. */
  async put(
    uploader: string,
    fileName: string,
    mimeType: string,
    data: AsyncIterator<Uint8Array> | Iterator<Uint8Array>,
  ): Promise<Attachment> {
    const id = randomBytes(16).toString('hex');
    const source = new ReadableStream<Uint8Array>({
      async pull(controller) {
        const { done, value } = await data.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    });
    try {
      const { size } = await this.objects.put(
        { name: id, metadata: { uploader, fileName, mimeType } },
        source,
      );
      return { id, fileName, mimeType, sizeBytes: size };
    } catch (cause) {
      if (cause instanceof WaggleError) throw cause;
      throw new WaggleError('unavailable', 'The upload broke off. Try it again.', { cause });
    }
  }

  async find(id: string): Promise<StoredFile | undefined> {
    const info = MEDIA_ID.test(id) ? await retrying(() => this.objects.info(id)) : null;
    if (!info) return undefined;
    const { uploader = '', fileName = '', mimeType = '' } = info.metadata ?? {};
    return {
      attachment: { id, fileName, mimeType, sizeBytes: info.size },
      uploader,
      fresh: Date.now() - Date.parse(info.mtime) < this.freshMs,
      chunks: () => this.chunks(info),
    };
  }

  async addUse(id: string, messageId: string): Promise<void> {
    await store(this.bus, `$O.${MEDIA_BUCKET}.U.${id}.${messageId}`, new Uint8Array());
  }

  /** The ids of the messages that a file was attached to. */
  async uses(id: string): Promise<string[]> {
    const prefix = `$O.${MEDIA_BUCKET}.U.${id}.`;
    return (await listSubjects(this.bus, MEDIA.stream, `${prefix}*`)).map((subject) =>
      subject.slice(prefix.length),
    );
  }

  /** Reads a file a page at a time. The NATS library's own reader would create a consumer, and run ahead of a slow client. */
  private async *chunks({ nuid, revision, size }: ObjectInfo): AsyncGenerator<Uint8Array> {
    let left = size;
    for await (const page of size > 0
      ? readRange(this.bus, MEDIA.stream, 0, revision, `$O.${MEDIA_BUCKET}.C.${nuid}`)
      : []) {
      for (const { data } of page) {
        left -= data.length;
        yield data;
      }
      if (left <= 0) break;
    }
    if (left !== 0) throw new WaggleError('not_found', 'The file has expired.');
  }
}
