import { createReadStream } from 'node:fs';
import { checkLimit, detectEncoding, errno, messageOf, quote, WaggleError } from '@waggle/model';

/**
 * Yields the lines of a file, or of standard input for `-`, as they arrive. It accepts the same
 * encodings as `decodeText`.
 */
export async function* readLines(path: string, longest: number): AsyncGenerator<string> {
  const source = path === '-' ? 'standard input' : quote(path);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      decoder ??= new TextDecoder(detectEncoding(chunk), { fatal: true });
      // A carriage return at the end may be half of a line end.
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r\n|\n|\r(?!$)/);
      rest = lines.pop() ?? '';
      yield* lines;
      checkLimit(`A line of ${source}`, rest.length, longest, 'characters', 'Split it.');
    }
    yield rest + (decoder?.decode() ?? '');
  } catch (error) {
    if (error instanceof WaggleError) throw error;
    const code = errno(error) ?? '';
    const cause = code.startsWith('ERR_ENCODING')
      ? 'it is not valid UTF-8 or UTF-16 text. Save it as UTF-8'
      : code === 'ENOENT'
        ? 'there is no such file'
        : messageOf(error);
    throw new WaggleError('invalid_input', `Cannot read ${source}: ${cause}.`);
  }
}
