import { type ServiceError, status } from '@grpc/grpc-js';
import { CODE_TRAILER, RETRY_TRAILER, WaggleError } from '@waggle/model';

/**
 * Converts a failed gRPC call to the error that the gateway sent, or if it sent none, to one that
 * explains the gRPC status.
 */
export function fromCallError(error: unknown, target: string): WaggleError {
  if (error instanceof WaggleError) return error;
  const { code, details = '', metadata } = error as Partial<ServiceError>;
  const [named] = metadata?.get(CODE_TRAILER) ?? [];
  if (named !== undefined) {
    const retryAfterMs = Number(metadata?.get(RETRY_TRAILER)[0] ?? 0);
    return WaggleError.fromFailure({ code: String(named), message: details, retryAfterMs });
  }
  const options = { cause: error };
  // grpc-js passes a TLS failure on only as text.
  const [, tlsProblem] =
    /Error: ([^.]*(?:certificate|cert's|SSL routines)[^.\n]*)/i.exec(details) ?? [];
  if (tlsProblem) {
    const fix = "Check WAGGLE_URL, and that WAGGLE_CA names the server's authority.";
    return new WaggleError(
      'failed_precondition',
      `TLS with ${target} failed (${tlsProblem}). ${fix}`,
      options,
    );
  }
  switch (code) {
    case status.RESOURCE_EXHAUSTED:
      return new WaggleError('over_limit', `The request is too large: ${details}.`, options);
    case status.UNIMPLEMENTED:
      return new WaggleError(
        'failed_precondition',
        `The server at ${target} does not know this call. Check WAGGLE_URL, or upgrade the server.`,
        options,
      );
    default:
      return new WaggleError(
        'unavailable',
        `Cannot reach Waggle at ${target}: it is not running or not answering. Start it with ` +
          '`waggle up`, or check WAGGLE_URL (a server with TLS needs grpcs://).',
        options,
      );
  }
}
