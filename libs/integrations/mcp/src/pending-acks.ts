/**
 * MCP has no acknowledgement of a result. So drained messages count as handed over once the result is
 * written and no cancellation has crossed it on the way.
 */
import { setTimeout as sleep } from 'node:timers/promises';

const CROSSING_MS = 200;

export async function unlessCancelled(
  isCancelled: () => boolean | Promise<boolean>,
): Promise<void> {
  await sleep(CROSSING_MS);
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
export class Receipts {
  private readonly pending = new Map<string, Promise<unknown>>();

  add(agent: string, work: Promise<void>): void {
    // One that fails leaves its messages in the inbox, which loses nothing.
    const all: Promise<unknown> = Promise.allSettled([this.pending.get(agent), work]).then(
      () => this.pending.get(agent) === all && this.pending.delete(agent),
    );
    this.pending.set(agent, all);
  }

  /** It gives up after a while: two calls in one HTTP request would wait for each other. */
  settled(agent: string): Promise<unknown> {
    const pending = this.pending.get(agent);
    return pending ? Promise.race([pending, sleep(10 * CROSSING_MS)]) : Promise.resolve();
  }

  idle(): Promise<unknown> {
    return Promise.all([...this.pending.keys()].map((agent) => this.settled(agent)));
  }
}
