/**
 * MCP does not acknowledge results. So drained messages are acknowledged only once their result has
 * been written, and no cancellation has arrived shortly afterwards.
 */
import { setTimeout as sleep } from 'node:timers/promises';

const CANCEL_WINDOW_MS = 200;

/**
 * Waits for a cancellation that may already be on its way, and throws if the call was cancelled.
 */
export async function unlessCancelled(
  isCancelled: () => boolean | Promise<boolean>,
): Promise<void> {
  await sleep(CANCEL_WINDOW_MS);
  if (await isCancelled()) throw new Error('The call was cancelled.');
}

/** The id of the request that a JSON-RPC message cancels, if it does. */
export function cancelledBy(message: unknown): string | undefined {
  const { method, params } = (message ?? {}) as {
    method?: unknown;
    params?: { requestId?: unknown };
  };
  const id = params?.requestId;
  return method === 'notifications/cancelled' && (typeof id === 'string' || typeof id === 'number')
    ? String(id).slice(0, 200)
    : undefined;
}

/** The acknowledgements that are still to be made, by agent. */
export class PendingAcks {
  private readonly pending = new Map<string, Promise<unknown>>();

  add(agent: string, work: Promise<void>): void {
    // A failed acknowledgement leaves its messages in the inbox, so nothing is lost.
    const all: Promise<unknown> = Promise.allSettled([this.pending.get(agent), work]).then(
      () => this.pending.get(agent) === all && this.pending.delete(agent),
    );
    this.pending.set(agent, all);
  }

  /**
   * Waits for an agent's pending acknowledgements. The wait is limited, because two calls in one
   * HTTP request would otherwise wait for each other.
   */
  settled(agent: string): Promise<unknown> {
    const pending = this.pending.get(agent);
    return pending ? Promise.race([pending, sleep(10 * CANCEL_WINDOW_MS)]) : Promise.resolve();
  }

  idle(): Promise<unknown> {
    return Promise.all([...this.pending.keys()].map((agent) => this.settled(agent)));
  }
}
