/**
 * The shapes of an operation. Each is written once, in its feature's folder, and every API
 * translates a request and calls it. An API passes all of the dependencies, and the operation's own
 * signature picks those that it uses.
 */
import type { Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/** `caller` is whoever holds the request's credential, and never comes from one of its fields. */
export type Operation<Request, Response> = (
  deps: Dependencies,
  caller: Principal,
  request: Request,
) => Promise<Response>;

/** An operation that needs no key. Its caller is known only by its network address. */
export type KeylessOperation<Request, Response> = (
  deps: Dependencies,
  address: string,
  request: Request,
) => Promise<Response>;

/** The signal aborts when the caller leaves, loses its key, or the gateway stops. */
export type StreamingOperation<Request, Response> = (
  deps: Dependencies,
  caller: Principal,
  request: Request,
  signal: AbortSignal,
) => AsyncIterable<Response>;
