import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError } from '@nats-io/jetstream';
import { RequestError, TimeoutError } from '@nats-io/transport-node';
import { backoffMs } from '@waggle/async';
import { WaggleError } from '@waggle/model';

export const REQUEST_TIMEOUT_MS = 2000;

/** JetStream's `err_code` values. */
export const ApiCode = {
  AccountFull: 10002,
  NoPeers: 10005,
  ServerFull: 10023,
  NoStorage: 10047,
  StreamNameInUse: 10058,
  StreamNotFound: 10059,
  WrongLastSequence: 10071,
  StreamOffline: 10118,
  DuplicateInFlight: 10158,
  /** A cluster's answer while a competing write is in flight. */
  WrongLastSequenceUnknown: 10164,
} as const;

export function isApiError(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

export function isConflict(error: unknown): boolean {
  return isApiError(error, ApiCode.WrongLastSequence, ApiCode.WrongLastSequenceUnknown);
}

/** Thrown inside `retrying` to have the attempt made again. */
export class RetryableError extends Error {}

/** The broker reports that nobody is subscribed to the request's subject. */
export class NoRespondersError extends RetryableError {}

export interface RetryOptions {
  /** How long to keep retrying. The default outlasts a leader election or a restart of the broker. */
  withinMs?: number;
  signal?: AbortSignal | undefined;
}

/** Retries through reconnects and elections, then fails as `unavailable`. */
export async function retrying<T>(
  attempt: (repeat: boolean) => Promise<T>,
  { withinMs = 10_000, signal }: RetryOptions = {},
): Promise<T> {
  const deadline = performance.now() + withinMs;
  for (let tries = 1; ; tries++) {
    try {
      return await attempt(tries > 1);
    } catch (error) {
      if (isApiError(error, ApiCode.AccountFull, ApiCode.ServerFull, ApiCode.NoStorage)) {
        throw storeFull(error);
      }
      if (!isTransient(error)) throw error;
      const pause = backoffMs(tries, 10, 200);
      if (signal?.aborted || performance.now() + pause > deadline) {
        throw new WaggleError(
          'unavailable',
          'The broker is not answering. Check that nats-server is running, then retry.',
          { cause: error },
        );
      }
      await sleep(pause);
    }
  }
}

export function storeFull(cause?: unknown): WaggleError {
  return new WaggleError(
    'store_full',
    'The store is full, so sends are refused. Nothing stored is dropped, and inboxes can still be ' +
      "drained. Free some of the broker's disk. Or raise maxStore (or the broker's storage limit), or shorten retention, and restart.",
    { cause },
  );
}

/** With less free space than this, a disk counts as full. */
export const LEAST_FREE_DISK_BYTES = 2 * 1024 * 1024;

export function diskFull(): WaggleError {
  return new WaggleError(
    'store_full',
    "The broker's disk is full, so nothing can be stored. Nothing is lost. Free some space on it, and the bus goes on by itself.",
  );
}

function isTransient(error: unknown): boolean {
  if (
    error instanceof RetryableError ||
    error instanceof TimeoutError ||
    error instanceof RequestError
  ) {
    return true;
  }
  if (error instanceof JetStreamApiError) {
    const { NoPeers, StreamNotFound, StreamOffline, DuplicateInFlight } = ApiCode;
    // A restarting cluster briefly denies knowing its own streams.
    const passing = isApiError(error, NoPeers, StreamNotFound, StreamOffline, DuplicateInFlight);
    return passing || error.status === 503 || error.status === 429;
  }
  // nats.js reports "no responders" during an election as JetStreamNotEnabled, with this cause.
  return error instanceof Error && error.cause instanceof RequestError;
}
