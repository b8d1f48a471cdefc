import { EventEmitter, once } from 'node:events';
import type { JSONRPCMessage } from '@modelcontextprotocol/server';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import { messageOf, WaggleError } from '@waggle/model';
import { LRUCache } from 'lru-cache';
import type { Operations } from './operations.ts';
import { cancelledBy, Receipts, unlessCancelled } from './pending-acks.ts';
import { createMcpServer } from './server.ts';

/** Knows what became of each call, which the SDK does not say. */
class WatchedTransport extends StdioServerTransport {
  readonly cancelled = new LRUCache<string, true>({ max: 1000 });
  /** Emits `call ID` with whether its result was written, and `closed`. */
  readonly fates = new EventEmitter().setMaxListeners(0);
  isClosed = false;

  override start(): Promise<void> {
    const receive = this.onmessage;
    this.onmessage = (message) => {
      const id = cancelledBy(message);
      if (id !== undefined) this.cancelled.set(id, true) && this.fates.emit(`call ${id}`, false);
      receive?.(message);
    };
    process.stdin.once('end', () => this.close());
    return super.start();
  }

  override async send(message: JSONRPCMessage): Promise<void> {
    await super.send(message);
    // An empty write is answered once those before it have been.
    if ('result' in message)
      process.stdout.write('', (error) => this.fates.emit(`call ${message.id}`, !error));
  }

  override async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const name of this.fates.eventNames()) if (name !== 'error') this.fates.emit(name, false);
    await super.close();
  }
}

/** Serves until standard input ends, or the signal. */
export async function serveOverStdio(
  handle: string,
  bus: Operations,
  signal: AbortSignal,
): Promise<void> {
  const transport = new WatchedTransport();
  const receipts = new Receipts();
  const closed = once(transport.fates, 'closed');
  const server = serveStdio(
    () =>
      createMcpServer({
        handle,
        bus,
        async delivered(id) {
          const isCancelled = (): boolean => transport.cancelled.has(String(id));
          const [written] =
            transport.isClosed || isCancelled() ? [] : await once(transport.fates, `call ${id}`);
          await unlessCancelled(() => !written || isCancelled());
        },
        afterwards: (work) => receipts.add(handle, work),
        settled: () => receipts.settled(handle),
        explain: (error) =>
          error instanceof WaggleError ? error : new WaggleError('internal', messageOf(error)),
      }),
    { transport },
  );
  process.stdout.on('error', () => transport.close());
  signal.addEventListener('abort', () => server.close());
  await closed;
  await receipts.idle();
}
