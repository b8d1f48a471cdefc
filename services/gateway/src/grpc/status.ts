import { Metadata, type StatusObject } from '@grpc/grpc-js';
import { CODE_TRAILER, RETRY_TRAILER, WaggleError } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';

/** Logs an error that was not meant for callers, whose text they will not see. */
export function explain(log: Logger, error: unknown): WaggleError {
  if (!(error instanceof WaggleError)) log.error({ err: error }, 'a call failed');
  return WaggleError.from(error);
}

export function toStatus(log: Logger, error: unknown): StatusObject {
  const { code, message, mapping, retryAfterMs } = explain(log, error);
  const metadata = new Metadata();
  metadata.set(CODE_TRAILER, code);
  if (retryAfterMs > 0) metadata.set(RETRY_TRAILER, String(retryAfterMs));
  // grpc-js percent-encodes the text, and throws on half a surrogate pair.
  return { code: mapping.grpc, details: Buffer.from(message).toString(), metadata };
}
