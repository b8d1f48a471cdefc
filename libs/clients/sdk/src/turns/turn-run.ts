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
import { readWhileShowing } from '../steps/read-while-showing.ts';
import { createStepCalls, type StepCalls } from '../steps/step-calls.ts';
import { TurnSteps } from '../steps/turn-steps.ts';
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

  /** The id that the turn came with, under which its activity is shown. */
  private readonly turnId: string;
  /** Most handlers use no step, so this is made when it is first needed. */
  private turnSteps: TurnSteps | undefined;
  /** The later messages that `nextMessage` has given the handler. */
  private readonly taken: Message[] = [];
  private replying: Promise<unknown> | undefined;

  constructor(
    private readonly dependencies: TurnDependencies,
    private readonly turn: LeasedTurn,
    private readonly messages: Message[],
    private readonly data: TurnData,
  ) {
    const { client, agent, options } = dependencies;
    this.turnId = turn.id;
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

  /** Reads what a resumed turn has stored. Returns false if the turn was lost meanwhile. */
  loadSteps(): Promise<boolean> {
    return this.steps.load();
  }

  async succeeded(): Promise<void> {
    const { turn, session } = this;
    if (this.turnSteps) await this.turnSteps.close();
    if (session && !turn.wasAborted) {
      // A reply that the handler did not wait for may yet be refused, with the change that it carries.
      await this.replying;
      if (!turn.isEnding) turn.sessionChange = session.takeChange();
      await session.save();
    }
    await this.activity.end({ mayWait: true });
  }

  async failed(): Promise<void> {
    if (this.turnSteps) await this.turnSteps.close();
    await this.activity.end({ mayWait: false });
  }

  private get steps(): TurnSteps {
    if (this.turnSteps) return this.turnSteps;
    const { turn, data, dependencies } = this;
    const { client, contexts, options } = dependencies;
    turn.onAttachedChange((isAttached) => {
      if (isAttached) return;
      this.activity.suspend();
      contexts.invalidate(turn.conversationId);
    });
    this.turnSteps = new TurnSteps(turn, {
      readSteps: () => client.waiting.readSteps({ turnId: turn.id }),
      historyOrdinals: data.historyOrdinals,
      parkAfterMs: options.parkAfterMs,
    });
    return this.turnSteps;
  }

  /** Sends a message that is not the final reply, as part of the turn's tree, and only once if it is resumed. */
  private send(request: Partial<SendRequest>): Promise<SendResponse> {
    const { dependencies, turnId: causeTurnId } = this;
    const traceparent = this.messages.at(-1)?.traceparent;
    return this.steps.send(request, (keyed) =>
      dependencies.send({ ...keyed, causeTurnId, traceparent }),
    );
  }

  /** A replay does not wait for the gateway, or a branch that shows progress could lose a race that it had won. */
  private async show(state: ActivityState, text?: string): Promise<void> {
    const shown = this.activity.show(state, text);
    if (!this.turnSteps?.isReplaying) await shown;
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
    const sendToConversation = (text: string, options?: MessageOptions): Promise<SendResponse> =>
      this.send({ ...contentOf(text, options), conversationId, replyTo: options?.replyTo });
    const showText = (text: string): Promise<void> => this.show(ActivityState.STREAMING, text);
    const calls = (): StepCalls =>
      createStepCalls(this.steps, {
        owner: agent.ownerId,
        traceparent: this.messages.at(-1)?.traceparent ?? '',
        onTaken: (message) => {
          this.taken.push(message);
          this.session?.add([message]);
        },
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
      run: (name, work) => calls().run(name, work),
      ask: (name, to, text, options) => calls().ask(name, to, text, options),
      approve: (name, who, text, options) => calls().approve(name, who, text, options),
      nextMessage: (name, options) => calls().nextMessage(name, options),
      sleep: (name, duration) => calls().sleep(name, duration),
      stream: async (chunks, options) => {
        const text = await this.steps.work(() => readWhileShowing(chunks, showText, turn.signal));
        return { ...(await replyFinal(text, options)), text };
      },
      async replyProgress(text, { durable = false, ...options } = {}) {
        const sent = durable
          ? await sendToConversation(text, { labels: ['progress'], ...options })
          : undefined;
        await showText(text);
        return { turnId: id, durable, messageId: sent?.id ?? null };
      },
      sendContextualMessage: async (target, text, options) =>
        toSent(
          await this.send({
            ...contentOf(text, options),
            ...destinationOf(target, options?.replyTo),
            privateNote: options?.selfContext,
          }),
        ),
      turn: {
        id,
        attempt,
        setThinking: (text) => this.show(ActivityState.THINKING, text),
        setStreaming: showText,
        setTool: (text) => this.show(ActivityState.TOOL, text),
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
    if (this.turnSteps) await this.turnSteps.beforeEnd();
    const ids = [...messages, ...this.taken].map(({ id }) => id);
    const refs = (replyTo ? [...ids.filter((id) => id !== replyTo), replyTo] : ids).slice(
      -LIMITS.refs,
    );
    const content = contentOf(text, options);
    const { change, saved: sessionSaved } =
      (turn.isEnding ? undefined : session?.beforeReply(this.addressOfReply())) ?? {};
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

  private addressOfReply(): { replyThread: string; replyTo: string[] } {
    const { thread, members } = this.data.conversation;
    return {
      replyThread: thread,
      replyTo: members.filter((member) => member !== this.dependencies.agent.agentId),
    };
  }
}
