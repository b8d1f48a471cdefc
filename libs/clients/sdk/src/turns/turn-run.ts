import { setTimeout as sleep } from 'node:timers/promises';
import { type ApiMessage, apiConversation } from '@waggle/api';
import type { Client, LeasedTurn } from '@waggle/client';
import { hasCode, LIMITS } from '@waggle/model';
import {
  ActivityState,
  Message,
  Role,
  type SendRequest,
  type SendResponse,
} from '@waggle/protocol';
import type { WaggleAgentOptions } from '../agent/options.ts';
import { materialize, upload } from '../media/media.ts';
import type { MessageOptions } from '../messages/message-options.ts';
import { contentOf, destinationOf, toSent } from '../messages/send-request.ts';
import type { CachedMessage } from './cached-message.ts';
import type { ContextLoader, TurnData } from './context-loader.ts';
import { LiveActivity } from './live-activity.ts';
import { Session } from './session.ts';
import type { AgentContext, MessageContext } from './turn-context.ts';

const RATE_LIMIT_RETRIES = 3;

export interface TurnDependencies {
  readonly client: Client;
  readonly agent: AgentContext;
  readonly options: WaggleAgentOptions;
  readonly contexts: ContextLoader;
  send(request: Partial<SendRequest>): Promise<SendResponse>;
}

/**
 * Runs one turn for the `message` listeners. It builds the context that they are given
 * (turn-context.ts), sends their final reply, and afterwards saves the session and clears the live
 * activity.
 */
export class TurnRun {
  readonly context: MessageContext;
  private readonly activity: LiveActivity;
  private readonly session: Session | undefined;

  private replying: Promise<unknown> | undefined;

  constructor(
    private readonly dependencies: TurnDependencies,
    private readonly turn: LeasedTurn,
    private readonly messages: Message[],
    data: TurnData,
  ) {
    const { client, agent, options } = dependencies;
    if (options.sessions?.enabled) {
      const queueDepth = Math.ceil(turn.behind / (options.maxMessages || 32));
      this.session = new Session(
        dependencies,
        turn,
        { ...options.sessions, queueDepth, owner: agent.ownerId },
        data.session,
      );
      this.session.add(messages);
    }
    this.activity = new LiveActivity(
      client,
      turn.conversationId,
      turn.id,
      turn.context !== undefined,
    );
    this.context = this.contextFrom(data);
    turn.onLost(() => this.activity.abandon());
  }

  async succeeded(): Promise<void> {
    const { turn, session } = this;
    if (session && !turn.wasAborted) {
      // A reply that the handler did not wait for may yet be refused, with the change that it carries.
      await this.replying;
      if (!turn.isEnding) turn.sessionChange = session.takeChange();
      await session.save();
    }
    await this.activity.end({ mayWait: true });
  }

  failed(): Promise<void> {
    return this.activity.end({ mayWait: false });
  }

  private contextFrom(data: TurnData): MessageContext {
    const { conversation, settings, notes } = data;
    const { dependencies, turn, activity } = this;
    const { client, agent } = dependencies;
    const { id, conversationId, attempt } = turn;
    const messages = this.messages.map((message) =>
      (data.messages[turn.messages.indexOf(message)] as CachedMessage).toApiMessage(),
    );
    let history: ApiMessage[] | undefined;
    const traceparent = this.messages.at(-1)?.traceparent;
    const sendToConversation = (text: string, options?: MessageOptions): Promise<SendResponse> =>
      dependencies.send({
        ...contentOf(text, options),
        conversationId,
        replyTo: options?.replyTo,
        traceparent,
      });
    const replyFinal: MessageContext['replyFinal'] = (text, options) => {
      const reply = this.replyFinal(text, options);
      this.replying = this.session && reply.catch(() => undefined);
      return reply;
    };
    const readHistory = (): ApiMessage[] => {
      // A message that was released or retried is also in the history, at its original position.
      const ids = new Set(this.messages.map(({ id }) => id));
      return data.history.map((message) => message.toApiMessage()).filter(({ id }) => !ids.has(id));
    };

    return {
      messages,
      // This is a getter so that a handler pays for the history only if it reads it.
      get history() {
        history ??= readHistory();
        return history;
      },
      set history(replacement) {
        history = replacement;
      },
      conversationId,
      conversation: apiConversation({ ...conversation, members: [...conversation.members] }),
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
    const { turn, messages, dependencies, session } = this;
    const { replyTo } = options;
    const ids = messages.map(({ id }) => id);
    const refs = (replyTo ? [...ids.filter((id) => id !== replyTo), replyTo] : ids).slice(
      -LIMITS.refs,
    );
    const content = contentOf(text, options);
    const { change, saved: sessionSaved } =
      (turn.isEnding ? undefined : session?.beforeReply()) ?? {};
    const request = {
      ...content,
      refs,
      traceparent: messages.at(-1)?.traceparent,
      sessionChange: change,
    };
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
        if (request.sessionChange) session?.restore(request.sessionChange);
        throw error;
      });
    if (session) {
      const sender = { sender: dependencies.agent.agentId, senderRole: Role.AGENT };
      const reply = Message.create({
        ...request,
        ...sender,
        id,
        thread,
        conversationId,
        to,
        createdMs: Date.now(),
      });
      session.add([reply], { isSaved: request.sessionChange !== undefined });
      await session.save();
    }
    await this.activity.end({ mayWait: false });
    return { messageId: id };
  }
}
