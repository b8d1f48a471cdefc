import { Metadata, type StatusObject } from '@grpc/grpc-js';
import { CODE_TRAILER, RETRY_TRAILER } from '@waggle/model';
import type { Logger } from '@waggle/telemetry';
import { toPublicError } from '../public-error.ts';

export function toStatus(log: Logger, error: unknown): StatusObject {
  const { code, message, mapping, retryAfterMs } = toPublicError(log, error);
  const metadata = new Metadata();
  metadata.set(CODE_TRAILER, code);
  if (retryAfterMs > 0) metadata.set(RETRY_TRAILER, String(retryAfterMs));
  // grpc-js percent-encodes the text, and throws on half a surrogate pair.
  return { code: mapping.grpc, details: Buffer.from(message).toString(), metadata };
}
