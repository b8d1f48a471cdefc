import { type ErrorCode, WaggleError } from '@waggle/model';

/**
 * A wait has ended without what it waited for. Its `code` is `timeout`, `rejected`, `dead_lettered`,
 * `expired`, `unanswered`, or `not_found` for a recipient that does not exist or was removed.
 *
 * It is stored, and every later run of the turn is given it again. So a handler that lets it out is not
 * retried, and its turn becomes a dead letter at once.
 */
export class WaitError extends WaggleError {
  override readonly name: string = 'WaitError';

  constructor(
    code: ErrorCode,
    message: string,
    /** The name of the step that waited. It is empty outside a turn. */
    readonly step: string = '',
  ) {
    super(code, message);
  }
}
