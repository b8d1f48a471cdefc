/** A backup file: a line that names it, then BackupFrames, each after its length in four bytes. */
import { createHash } from 'node:crypto';
import { open } from 'node:fs/promises';
import { errno, messageOf, WaggleError } from '@waggle/model';
import { BackupFrame, encode } from '@waggle/protocol';

const MAGIC = Buffer.from('waggle backup 1\n');
const LARGEST_FRAME = 8 * 1024 * 1024;

export type Part = NonNullable<BackupFrame['part']>;

/** Ends with the checksum of all before it. */
export async function* toBytes(parts: AsyncIterable<Part>): AsyncGenerator<Buffer> {
  const checksum = createHash('sha256');
  const framed = (part: Part): Buffer => {
    const body = encode(BackupFrame, { part });
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    checksum.update(body);
    return Buffer.concat([length, body]);
  };
  yield MAGIC;
  for await (const part of parts) yield framed(part);
  yield framed({ $case: 'sha256', value: checksum.copy().digest() });
}

/** Throws, at the end at the latest, unless the file is whole. */
export async function* readParts(path: string): AsyncGenerator<Part> {
  const file = await open(path).catch((error: unknown) => {
    const cause = errno(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new WaggleError('invalid_input', `Cannot read ${path}: ${cause}.`);
  });
  const read = async (length: number): Promise<Buffer | undefined> => {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, null);
    return bytesRead === length ? buffer : undefined;
  };
  try {
    if (!(await read(MAGIC.length).catch(() => undefined))?.equals(MAGIC)) {
      throw new WaggleError(
        'invalid_input',
        'That is not a file that `waggle backup` of this release or an earlier one made.',
      );
    }
    for (const checksum = createHash('sha256'); ; ) {
      const length = (await read(4))?.readUInt32BE();
      const body = length && length <= LARGEST_FRAME ? await read(length) : undefined;
      const part = body && decode(body);
      if (!body || !part) break;
      if (part.$case === 'sha256') {
        if (checksum.digest().equals(part.value)) return;
        break;
      }
      checksum.update(body);
      yield part;
    }
    throw new WaggleError('invalid_input', 'The backup is cut short or damaged. Use another.');
  } finally {
    await file.close();
  }
}

function decode(body: Buffer): Part | undefined {
  try {
    return BackupFrame.decode(body).part;
  } catch {
    return undefined;
  }
}
