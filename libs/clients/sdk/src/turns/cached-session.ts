import { applySessionChanges, parseSessionJson, type SessionContents } from '@waggle/model';
import { SessionLog } from '@waggle/protocol';
import { CachedMessage } from './cached-message.ts';

type CachedContents = SessionContents<{ id: string; message: CachedMessage }>;

/** About what a decoded message takes, besides its own text. */
const MESSAGE_BYTES = 450;

/**
 * One version of a session, as it is kept from one turn to the next. The changes that led to it are
 * applied only when a handler reads its messages.
 */
export class CachedSession {
  private constructor(
    readonly version: string,
    readonly metadataJson: string,
    private contents: CachedContents,
    /** Encoded SessionLogs, as Latin-1, whose changes are not yet in `contents`. */
    private unapplied: string[],
    /** About how much memory it takes. */
    public bytes: number,
    private readonly owner: string,
  ) {}

  /** Returns undefined if `encoded` is no SessionLog, or adds to a version other than `earlier`. */
  static from(
    encoded: Uint8Array,
    earlier: CachedSession | undefined,
    owner: string,
  ): CachedSession | undefined {
    if (encoded.length === 0) return undefined;
    const { data, changes, version, baseVersion } = SessionLog.decode(encoded);
    if (baseVersion && earlier?.version !== baseVersion) return undefined;
    const base = baseVersion ? earlier : undefined;
    const contents = base?.contents ?? toCachedContents(parseSessionJson(data), owner);
    const metadataJson =
      changes.findLast((change) => change.metadataJson)?.metadataJson ??
      (base ?? contents).metadataJson;
    const log = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length).toString('latin1');
    const bytes = (base?.bytes ?? bytesOf(contents)) + log.length;
    return new CachedSession(
      version,
      metadataJson,
      contents,
      [...(base?.unapplied ?? []), log],
      bytes,
      owner,
    );
  }

  read(): CachedContents {
    const { changes } = SessionLog.decode(Buffer.from(this.unapplied.join(''), 'latin1'));
    this.contents = applySessionChanges(
      this.contents,
      changes.map((change) => ({
        ...toCachedContents(change, this.owner),
        messageLimit: change.messageLimit,
      })),
    );
    this.unapplied = [];
    this.bytes = bytesOf(this.contents);
    return this.contents;
  }
}

export function toCachedContents(
  { messages, metadataJson }: SessionContents,
  owner: string,
): CachedContents {
  return {
    messages: messages.map(({ id, message }) => ({
      id,
      message: new CachedMessage(message, owner),
    })),
    metadataJson,
  };
}

function bytesOf({ messages, metadataJson }: CachedContents): number {
  return messages.reduce(
    (sum, { message }) => sum + MESSAGE_BYTES + message.length,
    metadataJson.length,
  );
}
