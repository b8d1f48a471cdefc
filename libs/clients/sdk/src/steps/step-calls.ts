/** The calls by which a handler does work once, and waits. turn-steps.ts carries them out. */

import { type ApiMessage, apiMessage } from '@waggle/api';
import { WaggleError } from '@waggle/model';
import { Message, SendRequest, StepKind, type StepResult } from '@waggle/protocol';
import type { MessageOptions } from '../messages/message-options.ts';
import { contentOf } from '../messages/send-request.ts';
import { type Duration, timeoutMs, toMs } from './duration.ts';
import type { TurnSteps } from './turn-steps.ts';

export interface WaitOptions {
  /** How long to wait. It may be no longer than the bus's retention. */
  timeout?: Duration;
}

/** A message's options, and how long to wait for the answer. */
export type AskOptions = Omit<MessageOptions, 'replyTo'> & WaitOptions;

export interface Approval {
  readonly approved: boolean;
  /** Who decided: a handle, or a contact on a channel. It is null if nobody did in time. */
  readonly by: string | null;
  readonly note: string;
}

/**
 * Each of these is a step, and is stored under its name. After a long wait or a crash the handler runs
 * again from the top, and a step that has ended gives the same result at once. A name that is used again
 * in a turn is numbered by its use, so loops work.
 */
export interface StepCalls {
  /**
   * Runs `work` and stores its result, which must be JSON. Once that is stored, `work` never runs again. A
   * throw stores nothing. `key` is the same on every attempt, so give it to a service that takes an
   * idempotency key.
   */
  run<T>(name: string, work: (step: { readonly key: string }) => T | Promise<T>): Promise<T>;
  /**
   * Asks another agent or a person, once, and resolves to the answer. It throws a `WaitError` if there will
   * be none. The default timeout is an hour.
   */
  ask(name: string, to: string, text: string, options?: AskOptions): Promise<ApiMessage>;
  /**
   * Asks for an approval, which only an explicit approve or reject by `who` decides. At its timeout, 7 days
   * by default, it is not approved.
   */
  approve(name: string, who: string, text: string, options?: AskOptions): Promise<Approval>;
  /**
   * Resolves to the next message in this conversation, which is then handled with this turn. It throws a
   * `WaitError` at its timeout, a day by default.
   */
  nextMessage(name: string, options?: WaitOptions): Promise<ApiMessage>;
  /** Waits until a time that is fixed at its first call. */
  sleep(name: string, duration: Duration): Promise<void>;
}

interface TurnFacts {
  /** The owner of the agent. */
  readonly owner: string;
  readonly traceparent: string;
  /** Called with a later message, as the handler is given it. */
  onTaken(message: Message): void;
}

/** @internal */
export function createStepCalls(
  steps: TurnSteps,
  { owner, traceparent, onTaken }: TurnFacts,
): StepCalls {
  const question = (to: string, text: string, options: AskOptions = {}) => ({
    message: SendRequest.create({
      ...contentOf(text, options),
      to: [checkHandle(to)],
      traceparent,
    }),
    timeoutMs: timeoutMs(options.timeout),
  });
  const messageIn = ({ message = Message.create() }: StepResult): ApiMessage =>
    apiMessage(message, owner);
  return {
    run: (name, work) => steps.run(name, work),
    ask: (name, to, text, options) =>
      steps.wait(name, StepKind.ASK, () => question(to, text, options), messageIn),
    approve: (name, who, text, options) =>
      steps.wait(
        name,
        StepKind.APPROVE,
        () => question(who, text, options),
        ({ decision }) => ({
          approved: !!decision?.approved,
          by: decision?.by || null,
          note: decision?.note ?? '',
        }),
      ),
    nextMessage: (name, options) =>
      steps.wait(
        name,
        StepKind.NEXT_MESSAGE,
        () => ({ timeoutMs: timeoutMs(options?.timeout) }),
        (result) => {
          if (result.message) onTaken(result.message);
          return messageIn(result);
        },
      ),
    sleep: (name, duration) =>
      steps.wait(
        name,
        StepKind.SLEEP,
        () => ({ timeoutMs: toMs(duration, 'The duration') }),
        () => undefined,
      ),
  };
}

/** @internal */
export function checkHandle(to: string): string {
  if (typeof to === 'string') return to;
  throw new WaggleError(
    'invalid_input',
    `The recipient must be one handle, as a string, and not ${Array.isArray(to) ? 'a list' : typeof to}.`,
  );
}
