/** The calls about questions that take more than one request. */

import { retryWhileUnavailable } from '@waggle/async';
import { hasCode, WAIT_FAILURES, WaggleError } from '@waggle/model';
import { Message } from '@waggle/protocol';
import type { Client } from './client.ts';

/** The longest that the gateway lets one call wait. */
const CALL_MS = 20_000;
/** A tree that is still growing as fast as it is cancelled is left to the loop guard. */
const MAX_CANCEL_CALLS = 10;

export interface Question {
  readonly id: string;
  /** The handle that was asked. */
  readonly to: string;
  readonly timeoutMs: number;
  /** When it was asked, on the clock of `performance.now()`. */
  readonly sinceMs: number;
}

/** Waits for the answer to a question that was sent with `ask`, through outages of the bus. */
export async function awaitAnswer(
  client: Client,
  { id, to, timeoutMs, sinceMs }: Question,
  signal?: AbortSignal,
): Promise<Message> {
  const leftMs = (): number => Math.max(0, Math.ceil(sinceMs + timeoutMs - performance.now()));
  for (;;) {
    try {
      const call = () =>
        client.waiting.awaitAnswer({ id, waitMs: Math.min(CALL_MS, leftMs()) }, signal);
      const { answer = Message.create() } = await retryWhileUnavailable(call, leftMs(), signal);
      return answer;
    } catch (error) {
      if (!hasCode(error, 'timeout')) throw error;
      if (leftMs() === 0)
        throw WaggleError.fromFailure(WAIT_FAILURES.noAnswerInTime(to, timeoutMs));
    }
  }
}

/** Stops a message and its whole tree, however large. */
export async function cancelTree(client: Client, id: string): Promise<{ cancelled: number }> {
  let total = 0;
  for (let calls = 1; ; calls++) {
    const { cancelled, truncated } = await client.waiting.cancel({ id });
    total += cancelled;
    if (!truncated || cancelled === 0 || calls === MAX_CANCEL_CALLS) return { cancelled: total };
  }
}
