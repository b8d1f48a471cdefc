import { setTimeout as sleep } from 'node:timers/promises';
import { apiConversation, apiMessage } from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import type { Client, LeasedTurn } from '@waggle/client';
import { hasCode, LIMITS } from '@waggle/model';
import {
  ActivityState,
  BeginTurnResponse,
  ConversationInfo,
  Message,
  Role,
  type SendRequest,
  type SendResponse,
} from '@waggle/protocol';
import type { WaggleAgentOptions } from '../agent/options.ts';
import { materialize, upload } from '../media/media.ts';
import type { MessageOptions } from '../messages/message-options.ts';
import { contentOf, destinationOf, toSent } from '../messages/send-request.ts';
import { LiveActivity } from './live-activity.ts';
import { Session } from './session.ts';
import type { AgentContext, MessageContext } from './turn-context.ts';

const RATE_LIMIT_RETRIES = 3;

export interface TurnDependencies {
  readonly client: Client;
  readonly agent: AgentContext;
  readonly options: WaggleAgentOptions;
  send(request: Partial<SendRequest>): Promise<SendResponse>;
}

/**
 * Runs one turn for the `message` listeners. It fetches and builds the context that they are given
 * (turn-context.ts), sends their final reply, and afterwards saves the session and clears the live
 * activity.
 */
export class TurnRun {
  readonly context: MessageContext;
  private readonly activity: LiveActivity;
  private readonly session: Session | undefined;

  static async begin(
    dependencies: TurnDependencies,
    turn: LeasedTurn,
    messages: Message[],
  ): Promise<TurnRun> {
    const { historyLimit = 50, sessions, runtimeDescriptor } = dependencies.options;
    const request = {
      turnId: turn.id,
      historyLimit: Math.min(historyLimit, LIMITS.history),
      withSession: sessions?.enabled,
      withSettings: runtimeDescriptor !== undefined,
    };
    const response = await retryWhileUnavailable(async () => {
      let first: BeginTurnResponse | undefined;
      for await (const page of dependencies.client.runtime.beginTurn(request)) {
        if (first) first.history.push(...page.history);
        first ??= page;
      }
      return first ?? BeginTurnResponse.create();
    });
    return new TurnRun(dependencies, turn, messages, response);
  }

  private constructor(
    private readonly dependencies: TurnDependencies,
    private readonly turn: LeasedTurn,
    private readonly messages: Message[],
    response: BeginTurnResponse,
  ) {
    const { client, agent, options } = dependencies;
    const { id, conversationId, behind } = turn;
    if (options.sessions?.enabled) {
      const queueDepth = Math.ceil(behind / (options.maxMessages || 32));
      this.session = new Session(
        client,
        { id, conversationId, queueDepth, owner: agent.ownerId },
        options.sessions,
        response.session,
      );
      this.session.add(messages);
    }
    this.activity = new LiveActivity(client, conversationId, id);
    this.context = this.contextFrom(response);
    turn.onLost(() => this.activity.abandon());
  }

  async succeeded(): Promise<void> {
    if (!this.turn.wasAborted) await this.saveSession();
    await this.activity.end({ mayWait: true });
  }

  failed(): Promise<void> {
    return this.activity.end({ mayWait: false });
  }

  private contextFrom({
    conversation = ConversationInfo.create(),
    history,
    settings,
    notes,
  }: BeginTurnResponse): MessageContext {
    const { dependencies, turn, activity } = this;
    const { client, agent } = dependencies;
    const { id, conversationId, attempt } = turn;
    const toApiMessages = (messages: Message[]) =>
      messages.map((message) => apiMessage(message, agent.ownerId));
    const messages = toApiMessages(this.messages);
    const traceparent = this.messages.at(-1)?.traceparent;
    const sendToConversation = (text: string, options?: MessageOptions): Promise<SendResponse> =>
      dependencies.send({
        ...contentOf(text, options),
        conversationId,
        replyTo: options?.replyTo,
        traceparent,
      });
    const replyFinal: MessageContext['replyFinal'] = (text, options) =>
      this.replyFinal(text, options);

    return {
      messages,
      // A message that was released or retried is also in the history, at its original position.
      history: toApiMessages(
        history.filter((earlier) => !messages.some(({ id }) => id === earlier.id)),
      ),
      conversationId,
      conversation: apiConversation(conversation),
      agent,
      attempt,
      // This is a getter because a handler that reads the signal is assumed to stop when it aborts
      // (see `wasAborted`).
      get abortSignal() {
        return turn.signal;
      },
      session: this.session?.info,
      config: Object.fromEntries(settings?.values ?? []),
      missingConfig: settings?.missing ?? [],
      selfContexts: notes,
      replyFinal,
      async replyProgress(text, { durable = false, ...options } = {}) {
        const sent = durable
          ? await sendToConversation(text, { labels: ['progress'], ...options })
          : undefined;
        await activity.show(ActivityState.STREAMING, text);
        return { turnId: id, durable, messageId: sent?.id ?? null };
      },
      sendContextualMessage: async (target, text, options) =>
        toSent(
          await dependencies.send({
            ...contentOf(text, options),
            ...destinationOf(target, options?.replyTo),
            privateNote: options?.selfContext,
            traceparent,
          }),
        ),
      turn: {
        id,
        attempt,
        setThinking: (text) => activity.show(ActivityState.THINKING, text),
        setStreaming: (text) => activity.show(ActivityState.STREAMING, text),
        setTool: (text) => activity.show(ActivityState.TOOL, text),
        async setWaitingInput(text) {
          // The state is set before the question is sent. Otherwise it could overwrite the state of
          // the turn that an instant answer starts.
          await activity.show(ActivityState.WAITING_INPUT, text);
          const idempotencyKey = `waiting ${messages[0]?.id} ${text?.slice(0, 500)}`;
          if (text)
            await sendToConversation(text, {
              kind: 'question',
              labels: ['waiting_input'],
              idempotencyKey,
            });
        },
      },
      media: {
        materialize: async (message) =>
          (
            await Promise.all(
              (message ? [message] : messages).map((one) =>
                materialize(client, agent.agentId, one),
              ),
            )
          ).flat(),
        uploadFile: (path, options) => upload(client, path, options),
        async replyWithFile(path, text = '', options = {}) {
          const attachments = [...(options.attachments ?? []), await upload(client, path, options)];
          return replyFinal(text, { ...options, attachments });
        },
      },
    };
  }

  private async replyFinal(
    text: string,
    options: MessageOptions = {},
  ): Promise<{ messageId: string }> {
    const { turn, messages, dependencies } = this;
    const { replyTo } = options;
    const ids = messages.map(({ id }) => id);
    const refs = (replyTo ? [...ids.filter((id) => id !== replyTo), replyTo] : ids).slice(
      -LIMITS.refs,
    );
    const request = {
      ...contentOf(text, options),
      refs,
      traceparent: messages.at(-1)?.traceparent,
    };
    // The session is saved first, because the reply ends the turn and the next one may start on
    // another replica at once.
    const sessionSaved = this.saveSession();
    const { id, thread, conversationId, to } = await turn
      .reply(request, sessionSaved)
      .catch(async (first: unknown) => {
        let error = first;
        for (
          let retries = 0;
          retries < RATE_LIMIT_RETRIES && hasCode(error, 'rate_limited');
          retries++
        ) {
          await sleep(error.retryAfterMs);
          try {
            return await turn.reply(request);
          } catch (next) {
            error = next;
          }
        }
        throw error;
      });
    const sender = { sender: dependencies.agent.agentId, senderRole: Role.AGENT };
    this.session?.add([
      Message.create({
        ...request,
        ...sender,
        id,
        thread,
        conversationId,
        to,
        createdMs: Date.now(),
      }),
    ]);
    await Promise.all([this.saveSession(), this.activity.end({ mayWait: false })]);
    return { messageId: id };
  }

  /** Saves the session, unless the lease is lost and the session now belongs to another turn. */
  private async saveSession(): Promise<void> {
    await this.session?.save().catch((error: unknown) => {
      if (!hasCode(error, 'lease_lost')) throw error;
    });
  }
}
