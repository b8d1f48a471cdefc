/** What the load needs from Waggle and from each peer, and the sizes that all of them share. */

import type { Sandbox } from '../../harness/sandbox.ts';

export const WORKERS = 10;
/** Of each worker. It is the default of Waggle's SDK, and the peers are set to match. */
export const CONCURRENCY = 10;
export const KEYS = 200;
export const CALLS_IN_FLIGHT = 128;

/** How many results a worker stores before it answers a `steps` call. */
export const STEPS = 3;

/**
 * Every kind but `one-way` is a question. For `ask`, the worker gets its answer by asking someone else.
 * For `steps`, it passes the body through steps whose results are stored.
 */
export type CallKind = 'one-way' | 'answers' | 'ask' | 'steps';

export interface WorkerEvents {
  /** A worker's handler has been given this body. */
  handled(body: string): void;
  /** Fails the benchmark. */
  failed(error: unknown): void;
}

export interface System {
  /** Whether it promises that a key's calls are handled in order. */
  readonly ordered: boolean;
  /**
   * A one-way call resolves when the server has it on disk. A question resolves to its answer, for
   * which the worker repeats the body.
   */
  call(key: number, body: string): Promise<unknown>;
}

/** Starts the server, with fsync first, and the workers and the caller in this process. */
export type StartSystem = (
  sandbox: Sandbox,
  kind: CallKind,
  events: WorkerEvents,
) => Promise<System>;
