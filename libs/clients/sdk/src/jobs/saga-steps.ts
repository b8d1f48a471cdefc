import { setTimeout as sleep } from 'node:timers/promises';
import { STEP_LABELS, type StepContext } from '@waggle/api';
import type { LeasedTurn } from '@waggle/client';
import {
  checkStepValue,
  hasCode,
  LIMITS,
  messageOf,
  TerminalError,
  WaggleError,
} from '@waggle/model';
import type { Message, SendRequest } from '@waggle/protocol';
import { toJson } from '../to-json.ts';

const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** A step that has timed out is kept this long. Given back before the bus has withdrawn it, it would run again. */
const WITHDRAWAL_MS = 2000;

export interface StepCall<Input = unknown> {
  readonly input: Input;
  /** The results of the steps that have succeeded, by step name. */
  readonly results: Record<string, unknown>;
  /**
   * An idempotency key, the same on every attempt. A step can run more than once, so use this key
   * to apply its effect only once.
   */
  readonly key: string;
  readonly attempt: number;
  readonly sagaId: string;
  readonly step: string;
  /** The handle that started the saga. */
  readonly starter: string;
  /** Aborts when the step times out or is cancelled, or the lease is lost. */
  readonly abortSignal: AbortSignal;
}

export interface UndoCall<Input = unknown, Result = unknown> extends StepCall<Input> {
  /**
   * What the step returned, or undefined if it failed or timed out. Such a step may still have
   * taken effect, or may do so later.
   */
  readonly result: Result | undefined;
  /**
   * The `key` that the step ran with. Store a tombstone under it, so that a run that finishes after
   * its undo does nothing.
   */
  readonly runKey: string;
  /** Why the saga is rolling back. */
  readonly error: string;
}

/**
 * Runs a saga step, and optionally undoes it. Both methods must return JSON. Throwing retries the
 * call, and throwing a `TerminalError` fails it at once.
 */
export interface StepHandler<Input = unknown, Result = unknown> {
  run(call: StepCall<Input>): Result | Promise<Result>;
  reverse?(call: UndoCall<Input, Result>): unknown;
}

/** @internal */
export class SagaSteps {
  readonly handlers = new Map<string, StepHandler<never, never>>();

  /** The turn that is running a step, by saga id. */
  private readonly running = new Map<string, LeasedTurn>();

  /**
   * Runs the step in `message`, and replies with its outcome. Returns false, having done nothing,
   * if the step has no handler here and is left to the `message` listener.
   */
  async serve(turn: LeasedTurn, message: Message, hasMessageListener: boolean): Promise<boolean> {
    const context: StepContext = JSON.parse(message.contextJson).saga;
    const handler = this.handlerFor(context);
    // If a step handler ran the action, its undo never goes to the `message` listener, which could
    // otherwise report as undone a step that it never ran.
    if (!handler && hasMessageListener && !this.handlers.has(context.undoes?.action ?? ''))
      return false;
    this.running.get(context.id)?.lose(new WaggleError('lease_lost', 'The saga has moved on.'));
    this.running.set(context.id, turn);
    const { id: sagaId, step, input, results, key, attempt, undoes } = context;
    const call = {
      input,
      results,
      key,
      attempt,
      sagaId,
      step,
      starter: message.sender,
      get abortSignal() {
        return turn.signal;
      },
    };
    // The bus would report the timeout only at the next renewal. The time left is counted from the
    // message's arrival, so the local clock need not be right.
    const leftMs = Math.min(Date.parse(context.deadline) - message.createdMs, LONGEST_TIMER_MS);
    let isTimedOut = false;
    const timer = setTimeout(() => {
      isTimedOut = true;
      turn.lose(new WaggleError('lease_lost', 'The step timed out.'));
    }, leftMs).unref();
    let answer: Partial<SendRequest>;
    try {
      if (!handler)
        throw new TerminalError(
          `It has no ${undoes ? 'reverse for the ' : ''}step ${undoes?.action ?? context.action}.`,
        );
      const result = await handler(
        Object.assign(
          call,
          undoes && { result: results[step], runKey: undoes.key, error: undoes.error },
        ) as never,
      );
      answer = { body: resultJson(result) };
    } catch (error) {
      if (turn.wasAborted) throw error;
      answer = failureOf(error);
    } finally {
      clearTimeout(timer);
      if (this.running.get(sagaId) === turn) this.running.delete(sagaId);
      // None of the user's code is left to run, so the next step need not wait for this one's reply.
      turn.connection.leaveSlot(turn);
      if (isTimedOut && turn.wasAborted) await sleep(WITHDRAWAL_MS, undefined, { ref: false });
    }
    // A handler that was aborted has no result, whatever it returned.
    if (!turn.wasAborted)
      await reply(turn, { ...answer, allowEmpty: true, traceparent: message.traceparent });
    return true;
  }

  private handlerFor({ action, undoes }: StepContext): ((call: never) => unknown) | undefined {
    const named = action === undoes?.action ? undefined : this.handlers.get(action);
    const own = undoes && this.handlers.get(undoes.action);
    return named?.run.bind(named) ?? own?.reverse?.bind(own);
  }
}

function resultJson(result: unknown): string {
  try {
    const json = toJson(result, 'The result') ?? 'null';
    checkStepValue('The result', json);
    return json;
  } catch (error) {
    throw new TerminalError(messageOf(error));
  }
}

/**
 * Sends a step's outcome. It waits out a rate limit, because failing would run the finished step
 * again.
 */
async function reply(turn: LeasedTurn, request: Partial<SendRequest>): Promise<void> {
  for (;;) {
    try {
      await turn.reply(request);
      return;
    } catch (error) {
      if (hasCode(error, 'already_answered')) return;
      if (!(error instanceof WaggleError) || error.code !== 'rate_limited' || turn.isLost)
        throw error;
      await sleep(error.retryAfterMs);
    }
  }
}

/** @internal */
export function failureOf(error: unknown): Partial<SendRequest> {
  return {
    body: messageOf(error).slice(0, LIMITS.reasonLength),
    labels: [error instanceof TerminalError ? STEP_LABELS.failed : STEP_LABELS.retry],
    allowEmpty: true,
  };
}
