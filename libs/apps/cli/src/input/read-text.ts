import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { isatty } from 'node:tty';
import { decodeText, decodeTextFile, errno, messageOf, quote, WaggleError } from '@waggle/model';

/** Reads a flag's value: `-` is standard input, `@FILE` a file, and `@@` starts a literal `@`. */
export async function readText(value: string, what: string, limitBytes: number): Promise<string> {
  if (value === '-') {
    if (isatty(0)) process.stderr.write(`Type the ${what}, then press Ctrl-D.\n`);
    return decodeText(await readAll(process.stdin, what, limitBytes), 'Standard input');
  }
  if (value.startsWith('@@')) return value.slice(1);
  if (!value.startsWith('@')) return value;

  const path = value.slice(1);
  try {
    return decodeTextFile(await readAll(createReadStream(path), what, limitBytes), path);
  } catch (error) {
    if (error instanceof WaggleError) throw error;
    const cause = errno(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new WaggleError(
      'invalid_input',
      `Cannot read the ${what} from ${quote(path)}: ${cause}. Check the path, or write @@ for a ` +
        'text that starts with @.',
    );
  }
}

/** Stops early on an input that is too large in any encoding, or endless. */
async function readAll(stream: Readable, what: string, limitBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    // A CRLF in UTF-16 is four bytes, and one when stored.
    if (size > 4 * limitBytes + 4) {
      throw new WaggleError(
        'over_limit',
        `The ${what} is over the limit of ${limitBytes / 1024} KiB (${limitBytes} bytes). Send less.`,
      );
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
