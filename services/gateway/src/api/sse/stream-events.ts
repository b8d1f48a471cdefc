import { once } from 'node:events';
import { errorJson, WaggleError } from '@waggle/model';
import { toPublicError } from '../public-error.ts';
import type { Call } from '../rest/route.ts';
import { sse } from './format-event.ts';

/** A reader that takes nothing for this long is disconnected. It can resume where it was. */
const STALL_MS = 60_000;
/** An idle stream gets a comment line this often, so that a proxy does not close it. */
const QUIET_MS = 20_000;

/** Sends server-sent events as fast as they are read. An error before the first is an ordinary response. */
export async function streamEvents(
  {
    deps,
    calls,
    caller,
    reply,
  }: Pick<Call<string, unknown, unknown>, 'deps' | 'calls' | 'caller' | 'reply'>,
  open: (signal: AbortSignal) => AsyncIterable<string>,
): Promise<void> {
  const ended = new AbortController();
  const { signal } = ended;
  const forget = calls.add(caller, (reason) => ended.abort(reason));
  const { raw } = reply;
  const quiet = setInterval(
    () => raw.headersSent && !raw.writableNeedDrain && raw.write(':\n\n'),
    QUIET_MS,
  );
  raw.on('close', () => ended.abort(new WaggleError('unavailable', 'The caller has left.')));
  try {
    for await (const text of open(signal)) {
      if (!raw.headersSent) {
        reply.hijack();
        raw.writeHead(200, {
          'content-type': 'text/event-stream',
          'cache-control': 'no-store',
          'x-accel-buffering': 'no',
        });
      }
      signal.throwIfAborted();
      quiet.refresh();
      if (raw.write(text)) continue;
      const stall = setTimeout(() => raw.destroy(), STALL_MS);
      await once(raw, 'drain', { signal }).finally(() => clearTimeout(stall));
    }
    raw.end();
  } catch (error) {
    if (!raw.headersSent) throw error;
    raw.end(
      sse('error', errorJson(toPublicError(deps.bus.log, signal.aborted ? signal.reason : error))),
    );
  } finally {
    clearInterval(quiet);
    forget();
  }
}
