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

export interface StepCall<Input = unknown> {
  readonly input: Input;
  /** Of the steps that have succeeded, by name. */
  readonly results: Record<string, unknown>;
  /** The same on every attempt. A step runs at least once, so make its effect depend on this. */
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
  /** Undefined if the step failed or timed out. It may have taken effect even so, or may yet. */
  readonly result: Result | undefined;
  /** The step's own key. Keep a tombstone under it, so that a run that lands late does nothing. */
  readonly runKey: string;
  /** Why the saga is rolling back. */
  readonly error: string;
}

/** What either returns must be JSON. Throwing has it retried, and a `TerminalError` fails it at once. */
export interface StepHandler<Input = unknown, Result = unknown> {
  run(call: StepCall<Input>): Result | Promise<Result>;
  reverse?(call: UndoCall<Input, Result>): unknown;
}

/** @internal */
export class Steps {
  readonly handlers = new Map<string, StepHandler<never, never>>();

  /** By saga. */
  private readonly running = new Map<string, LeasedTurn>();

  /** Returns false, having done nothing, for a step that has no handler here and may be left to another listener. */
  async serve(turn: LeasedTurn, message: Message, mayLeave: boolean): Promise<boolean> {
    const context: StepContext = JSON.parse(message.contextJson).saga;
    const work = this.handlerFor(context);
    // A listener that did not do a step must not be the one to say that it is undone.
    if (!work && mayLeave && !this.handlers.has(context.undoes?.action ?? '')) return false;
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
    // The bus would say so at the next renewal. Counting from arrival needs no trust in our clock.
    const leftMs = Math.min(Date.parse(context.deadline) - message.createdMs, LONGEST_TIMER_MS);
    const timer = setTimeout(
      () => turn.lose(new WaggleError('lease_lost', 'The step timed out.')),
      leftMs,
    ).unref();
    let answer: Partial<SendRequest>;
    try {
      if (!work)
        throw new TerminalError(
          `It has no ${undoes ? 'reverse for the ' : ''}step ${undoes?.action ?? context.action}.`,
        );
      const result = await work(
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
    }
    // One that was told to stop has no result, whatever it returned.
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

/** The work is done, so a rate limit is waited out, and not paid for by doing it again. */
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
