import { setMaxListeners } from 'node:events';
import { type ApiMessage, apiMessage } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import { awaitAnswer, type Client } from '@waggle/client';
import { type ErrorCode, WaggleError, waitDuration } from '@waggle/model';
import { type Message, type SendRequest, type SendResponse, StepKind } from '@waggle/protocol';
import { contentOf } from '../messages/send-request.ts';
import { timeoutMs as parseTimeout } from './duration.ts';
import { type Approval, type AskOptions, checkHandle } from './step-calls.ts';
import { WaitError } from './wait-error.ts';

/** A quick answer is pushed on the stream. After this long, it is asked for with a call. */
const PUSH_MS = 1000;
const WAIT_CODES: ErrorCode[] = [
  'timeout',
  'rejected',
  'dead_lettered',
  'expired',
  'unanswered',
  'not_found',
];

/**
 * Asks questions outside a turn, and decides approvals.
 * @internal
 */
export class Questions {
  /** By the question's conversation. */
  private readonly listeners = new Map<string, (answer?: Message) => void>();
  private stopping = newStopping();
  private owner: string | undefined;

  constructor(
    private readonly client: () => Client,
    private readonly send: (request: Partial<SendRequest>) => Promise<SendResponse>,
    private readonly hasStream: () => boolean,
  ) {}

  async ask(to: string, text: string, options: AskOptions = {}): Promise<ApiMessage> {
    const sinceMs = performance.now();
    const timeoutMs = waitDuration(
      StepKind.ASK,
      parseTimeout(options.timeout),
      Number.POSITIVE_INFINITY,
    );
    const request = { ...contentOf(text, options), to: [checkHandle(to)], ask: true };
    const { signal } = this.stopping;
    try {
      const { id, conversationId, duplicate } = await this.send(request);
      const pushed =
        duplicate || !this.hasStream()
          ? undefined
          : await this.pushed(conversationId, Math.min(PUSH_MS, timeoutMs));
      signal.throwIfAborted();
      const answer =
        pushed ?? (await awaitAnswer(this.client(), { id, to, timeoutMs, sinceMs }, signal));
      this.owner ??= (
        await retryWhileUnavailable(() => this.client().directory.whoAmI())
      ).profile?.owner;
      return apiMessage(answer, this.owner ?? '');
    } catch (error) {
      if (!(error instanceof WaggleError)) throw error;
      if (error.code === 'forbidden' || error.code === 'contact_required')
        throw new WaitError('rejected', `The question to ${to} was rejected. ${error.message}`);
      throw WAIT_CODES.includes(error.code) ? new WaitError(error.code, error.message) : error;
    }
  }

  async decide(id: string, approve: boolean, note = ''): Promise<Approval> {
    const { decision } = await retryWhileUnavailable(
      () => this.client().waiting.decide({ id, approve, note }),
      10_000,
    );
    return { approved: approve, by: decision?.by ?? null, note };
  }

  hear(answer: Message): void {
    this.listeners.get(answer.conversationId)?.(answer);
  }

  /** Fails every question that is being waited for. The questions themselves stay, and may be answered. */
  abandon(): void {
    this.stopping.abort(
      new WaggleError('unavailable', 'The agent was stopped while it waited for an answer.'),
    );
    this.stopping = newStopping();
    for (const listener of [...this.listeners.values()]) listener();
  }

  private pushed(conversation: string, withinMs: number): Promise<Message | undefined> {
    return new Promise((resolve) => {
      const finish = (answer?: Message): void => {
        clearTimeout(timer);
        this.listeners.delete(conversation);
        resolve(answer);
      };
      const timer = setTimeout(finish, withinMs);
      this.listeners.set(conversation, finish);
    });
  }
}

/** Every open question listens to it. */
function newStopping(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
