/** A backup file: a line that names its format, then BackupFrames, each after its length in four bytes. */
import { createHash } from 'node:crypto';
import { WaggleError } from '@waggle/model';
import { BackupFrame, encode } from '@waggle/protocol';
import { ByteQueue } from './byte-queue.ts';

const firstLine = (format: number): Buffer => Buffer.from(`waggle backup ${format}\n`);
/** The format that this release writes is the last. */
const FIRST_LINES = [firstLine(1), firstLine(2)] as const;
const LARGEST_FRAME = 8 * 1024 * 1024;

export type Part = NonNullable<BackupFrame['part']>;

/** The bytes of a backup, ending with the checksum of all its parts. */
export async function* toBytes(parts: AsyncIterable<Part>): AsyncGenerator<Buffer> {
  const checksum = createHash('sha256');
  const framed = (part: Part): Buffer => {
    const body = encode(BackupFrame, { part });
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    checksum.update(body);
    return Buffer.concat([length, body]);
  };
  yield FIRST_LINES[1];
  for await (const part of parts) yield framed(part);
  yield framed({ $case: 'sha256', value: checksum.copy().digest() });
}

/** The parts of a backup. Throws, at the end at the latest, unless they match its checksum. */
export async function* readParts(source: AsyncIterable<Uint8Array>): AsyncGenerator<Part> {
  const input = source[Symbol.asyncIterator]();
  const queue = new ByteQueue();
  const read = async (length: number): Promise<Buffer | undefined> => {
    while (queue.length < length) {
      const { done, value } = await input.next();
      if (done) return undefined;
      queue.push(value);
    }
    return queue.take(length);
  };
  try {
    const line = await read(FIRST_LINES[0].length);
    if (!FIRST_LINES.some((known) => line?.equals(known))) {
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
    throw damagedBackup();
  } finally {
    await input.return?.();
  }
}

export function damagedBackup(detail = ''): WaggleError {
  const problem = `The backup is cut short or damaged${detail && ` (${detail})`}.`;
  return new WaggleError('invalid_input', `${problem} Use another.`);
}

function decode(body: Buffer): Part | undefined {
  try {
    return BackupFrame.decode(body).part;
  } catch {
    return undefined;
  }
}
