import { EventEmitter, once } from 'node:events';
import type { JSONRPCMessage } from '@modelcontextprotocol/server';
import { StdioServerTransport, serveStdio } from '@modelcontextprotocol/server/stdio';
import { messageOf, WaggleError } from '@waggle/model';
import { LRUCache } from 'lru-cache';
import type { Operations } from './operations.ts';
import { cancelledBy, PendingAcks, unlessCancelled } from './pending-acks.ts';
import { createMcpServer } from './server.ts';

/** A transport that reports whether each call's result was written, which the MCP SDK does not. */
class WatchedTransport extends StdioServerTransport {
  readonly cancelled = new LRUCache<string, true>({ max: 1000 });
  /** Emits `call ID` with whether its result was written, and `closed`. */
  readonly outcomes = new EventEmitter().setMaxListeners(0);
  isClosed = false;

  override start(): Promise<void> {
    const receive = this.onmessage;
    this.onmessage = (message) => {
      const id = cancelledBy(message);
      if (id !== undefined) this.cancelled.set(id, true) && this.outcomes.emit(`call ${id}`, false);
      receive?.(message);
    };
    process.stdin.once('end', () => this.close());
    return super.start();
  }

  override async send(message: JSONRPCMessage): Promise<void> {
    await super.send(message);
    // The callback of an empty write runs once all earlier writes have finished.
    if ('result' in message)
      process.stdout.write('', (error) => this.outcomes.emit(`call ${message.id}`, !error));
  }

  override async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const name of this.outcomes.eventNames())
      if (name !== 'error') this.outcomes.emit(name, false);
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
  const pendingAcks = new PendingAcks();
  const closed = once(transport.outcomes, 'closed');
  const server = serveStdio(
    () =>
      createMcpServer({
        handle,
        bus,
        async delivered(id) {
          const isCancelled = (): boolean => transport.cancelled.has(String(id));
          const [written] =
            transport.isClosed || isCancelled() ? [] : await once(transport.outcomes, `call ${id}`);
          await unlessCancelled(() => !written || isCancelled());
        },
        trackAck: (work) => pendingAcks.add(handle, work),
        settled: () => pendingAcks.settled(handle),
        explain: (error) =>
          error instanceof WaggleError ? error : new WaggleError('internal', messageOf(error)),
      }),
    { transport },
  );
  process.stdout.on('error', () => transport.close());
  signal.addEventListener('abort', () => server.close());
  await closed;
  await pendingAcks.idle();
}
