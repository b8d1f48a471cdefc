import { untilAborted } from '@waggle/async';
import { checkLimit, LIMITS, WaggleError } from '@waggle/model';

/** Text in pieces, as model SDKs give it. Bytes are read as UTF-8. */
export type TextChunks =
  AsyncIterable<string | Uint8Array> | Iterable<string> | ReadableStream<string | Uint8Array>;

/** The text is shown at most this often, however fast its pieces come. */
const SHOW_EVERY_MS = 100;

/**
 * Joins the chunks, and shows the text so far as it grows. It stops the source if it stops early.
 * @internal
 */
export async function readWhileShowing(
  chunks: TextChunks,
  show: (text: string) => unknown,
  signal: AbortSignal,
): Promise<string> {
  const source = open(chunks);
  const decoder = new TextDecoder();
  let [text, shown, bytes] = ['', '', 0];
  let timer: NodeJS.Timeout | undefined;
  const showIfNew = (): void => {
    timer = text === shown ? undefined : setTimeout(showIfNew, SHOW_EVERY_MS);
    if (text !== shown) show(text);
    shown = text;
  };
  try {
    for (;;) {
      const { done, value } = await untilAborted(source.read(), signal);
      if (done) return text + decoder.decode();
      const piece = value instanceof Uint8Array ? decoder.decode(value, { stream: true }) : value;
      if (typeof piece !== 'string')
        throw new WaggleError(
          'invalid_input',
          `A chunk of the stream is ${piece === null ? 'null' : typeof piece}, and not text. Map each of the model's events to its text first.`,
        );
      bytes += Buffer.byteLength(piece);
      checkLimit('The streamed text', bytes, LIMITS.bodyBytes, 'bytes', 'Send it as a file.');
      text += piece;
      if (!timer) showIfNew();
    }
  } catch (error) {
    // This is not awaited, because a generator that is stuck in a read would never finish stopping.
    source.cancel().catch(() => undefined);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

interface Source {
  read(): Promise<{ done?: boolean | undefined; value?: unknown }>;
  cancel(): Promise<unknown>;
}

function open(chunks: TextChunks): Source {
  // A reader's cancel takes effect during a read, and an iterator's does not.
  if (typeof (chunks as ReadableStream | undefined)?.getReader === 'function')
    return (chunks as ReadableStream).getReader();
  const iterable = Object(chunks) as Partial<AsyncIterable<unknown> & Iterable<unknown>>;
  const iterator = iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
  if (!iterator)
    throw new WaggleError(
      'invalid_input',
      'stream takes an async iterable or a ReadableStream of text. If you have a promise of one, await it first.',
    );
  return { read: async () => iterator.next(), cancel: async () => iterator.return?.() };
}
