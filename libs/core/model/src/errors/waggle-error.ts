import type { Failure } from '@waggle/protocol';

interface Mapping {
  /** A gRPC status code. */
  readonly grpc: number;
  readonly http: number;
  readonly exit: number;
}

/** Every error code, and what it becomes in gRPC, in HTTP and as an exit code. All of it is public and stable. */
const CODES = {
  invalid_input: { grpc: 3, http: 400, exit: 2 },
  over_limit: { grpc: 3, http: 413, exit: 2 },
  unauthenticated: { grpc: 16, http: 401, exit: 1 },
  forbidden: { grpc: 7, http: 403, exit: 1 },
  contact_required: { grpc: 7, http: 403, exit: 1 },
  not_found: { grpc: 5, http: 404, exit: 3 },
  already_exists: { grpc: 6, http: 409, exit: 1 },
  already_answered: { grpc: 6, http: 409, exit: 1 },
  lease_lost: { grpc: 10, http: 409, exit: 1 },
  failed_precondition: { grpc: 9, http: 409, exit: 1 },
  // These four say why a question will get no answer.
  rejected: { grpc: 9, http: 409, exit: 1 },
  dead_lettered: { grpc: 9, http: 409, exit: 1 },
  expired: { grpc: 9, http: 409, exit: 1 },
  unanswered: { grpc: 9, http: 409, exit: 1 },
  overloaded: { grpc: 8, http: 429, exit: 1 },
  rate_limited: { grpc: 8, http: 429, exit: 1 },
  store_full: { grpc: 8, http: 507, exit: 1 },
  unavailable: { grpc: 14, http: 503, exit: 1 },
  timeout: { grpc: 4, http: 504, exit: 4 },
  internal: { grpc: 13, http: 500, exit: 1 },
} as const satisfies Record<string, Mapping>;

export type ErrorCode = keyof typeof CODES;

/** The gRPC trailer that carries the code. */
export const CODE_TRAILER = 'waggle-code';
export const RETRY_TRAILER = 'waggle-retry-after-ms';

/** The one error type. Its text names the cause and the fix; its `cause` stays off the wire. */
export class WaggleError extends Error {
  override readonly name: string = 'WaggleApiError';
  /** How long to wait before trying again, or 0 if that is not known. */
  readonly retryAfterMs: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions & { retryAfterMs?: number },
  ) {
    super(message, options);
    this.retryAfterMs = options?.retryAfterMs ?? 0;
  }

  /** Hides the text of an error that was not written for callers. */
  static from(error: unknown): WaggleError {
    if (error instanceof WaggleError) return error;
    return new WaggleError('internal', "Internal error. The server's log has the details.", {
      cause: error,
    });
  }

  static fromFailure({ code, message, retryAfterMs }: Failure): WaggleError {
    return new WaggleError(Object.hasOwn(CODES, code) ? (code as ErrorCode) : 'internal', message, {
      retryAfterMs,
    });
  }

  get mapping(): Mapping {
    return CODES[this.code];
  }

  /** The HTTP status. */
  get status(): number {
    return this.mapping.http;
  }

  toFailure(): Failure {
    return { code: this.code, message: this.message, retryAfterMs: this.retryAfterMs };
  }
}

/** An error as JSON, for the command line and HTTP. */
export function errorJson({ code, message, retryAfterMs }: WaggleError): object {
  return retryAfterMs > 0 ? { code, message, retryAfterMs } : { code, message };
}

export function hasCode(error: unknown, code: ErrorCode): error is WaggleError {
  return error instanceof WaggleError && error.code === code;
}

/** The `code` of a Node system error, such as ENOENT. */
export function errno(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A caller's text, quoted and cut short for an error message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
