import {
  type ApiAttachment,
  type ApiConversation,
  type ApiConversationPage,
  type ApiMessage,
  type ApiProfile,
  type ApiReach,
  type ApiRegistration,
  apiConversation,
  apiConversationPage,
  apiMessage,
  apiProfile,
  apiReach,
  type ProfileChange,
  profileUpdate,
} from '@waggle/api';
import { retryWhileUnavailable } from '@waggle/async';
import { AgentStream, type Client, cancelTree } from '@waggle/client';
import { LIMITS, newRequestId, WaggleError } from '@waggle/model';
import {
  ConversationInfo,
  Profile,
  type SendRequest,
  type SendResponse,
  type UpdateConversationRequest,
} from '@waggle/protocol';
import { type Contacts, createContacts, createUsers, type Users } from './access/contacts.ts';
import { type NewAgent, type Poll, poll, register } from './access/registration.ts';
import { AgentListeners } from './agent/agent-listeners.ts';
import { checkOptions } from './agent/check-options.ts';
import type { AgentEvents, NewConversation, WaggleAgentOptions } from './agent/options.ts';
import { routeEvent } from './agent/route-event.ts';
import { connect } from './connection.ts';
import { RoundNotifier } from './jobs/round-notifier.ts';
import { createRounds, createSchemas, type Rounds, type Schemas } from './jobs/rounds.ts';
import { SagaSteps, type StepHandler } from './jobs/saga-steps.ts';
import { createSagas, type Sagas } from './jobs/sagas.ts';
import { createTasks, type Tasks } from './jobs/tasks.ts';
import { type FileOptions, upload } from './media/media.ts';
import type { MessageOptions, Sent, Target } from './messages/message-options.ts';
import { contentOf, destinationOf, toSent } from './messages/send-request.ts';
import { advertisedRuntime } from './runtime/advertised-runtime.ts';
import { Questions } from './steps/questions.ts';
import type { Approval, AskOptions } from './steps/step-calls.ts';
import { ContextLoader } from './turns/context-loader.ts';
import { TurnTaker } from './turns/turn-taker.ts';

const EVENTS = [
  'message',
  'interrupt',
  'stopAndDrop',
  'newSession',
  'config',
  'conversationUpdated',
  'contactRequest',
  'contactApproved',
  'contactRejected',
  'round',
  'decision',
  'schema',
  'error',
];

/** One replica of an agent. Run as many as you like under one key. */
export class WaggleAgent {
  readonly contacts: Contacts = createContacts(() => this.client.access);
  readonly users: Users = createUsers(() => this.client.access);
  readonly tasks: Tasks = createTasks(() => this.client.tasks);
  readonly rounds: Rounds = createRounds(
    () => this.client.rounds,
    (request) =>
      this.stream?.vote(request) ?? retryWhileUnavailable(() => this.client.rounds.vote(request)),
  );
  readonly schemas: Schemas = createSchemas(() => this.client.rounds);
  readonly sagas: Sagas = createSagas(() => this.client.sagas);
  private readonly steps = new SagaSteps();
  private readonly listeners = new AgentListeners();
  private readonly questions = new Questions(
    () => this.client,
    (request) => this.submit(request),
    () => this.stream !== undefined,
  );
  private connection: Client | undefined;
  private stream: AgentStream | undefined;
  private contexts: ContextLoader | undefined;
  private starting: Promise<void> | undefined;

  /** Asks an owner to approve a new agent. It needs no key. */
  static register(agent: NewAgent): Promise<{ requestId: string; pollToken: string }> {
    return register(agent);
  }

  /**
   * Checks a registration. Once it is approved, the result includes the key, until `ackStatus` is
   * called.
   */
  static checkStatus(requestId: string, options: Poll): Promise<ApiRegistration> {
    return poll(requestId, options, false);
  }

  /** Confirms that the key is saved. After this, the key is never shown again. */
  static ackStatus(requestId: string, options: Poll): Promise<ApiRegistration> {
    return poll(requestId, options, true);
  }

  constructor(private options: WaggleAgentOptions = {}) {
    checkOptions(options);
    const { onInterrupt, onStopAndDrop, onNewSession } = options.runtimeControls ?? {};
    if (onInterrupt) this.on('interrupt', onInterrupt);
    if (onStopAndDrop) this.on('stopAndDrop', onStopAndDrop);
    if (onNewSession) this.on('newSession', onNewSession);
  }

  on<E extends keyof AgentEvents>(event: E, listener: AgentEvents[E]): this {
    if (!EVENTS.includes(event))
      throw new WaggleError(
        'invalid_input',
        `There is no event ${event}. Use one of: ${EVENTS.join(', ')}.`,
      );
    this.listeners.add(event, listener);
    return this.listenersChanged();
  }

  off<E extends keyof AgentEvents>(event: E, listener: AgentEvents[E]): this {
    this.listeners.remove(event, listener);
    return this.listenersChanged();
  }

  /** Registers the handler for the saga steps that have this action. */
  step<Input = unknown, Result = unknown>(
    action: string,
    handler: StepHandler<Input, Result>,
  ): this {
    if (typeof handler?.run !== 'function')
      throw new WaggleError(
        'invalid_input',
        `The step ${action} needs a handler like { run, reverse }.`,
      );
    this.steps.handlers.set(action, handler as StepHandler<never, never>);
    return this.listenersChanged();
  }

  /**
   * Connects, and starts taking turns. From then on the agent reconnects by itself, until `stop`.
   */
  start(): Promise<void> {
    this.starting ??= this.open().catch(async (error: unknown) => {
      await this.close(0);
      throw error;
    });
    return this.starting;
  }

  /**
   * Stops taking turns, parks those that wait, and gives the running ones `graceMs` to finish. The
   * rest are released without counting a failed attempt.
   */
  async stop({ graceMs = 10_000 }: { graceMs?: number } = {}): Promise<void> {
    await this.starting?.catch(() => undefined);
    await this.close(graceMs);
  }

  /** Sends a message, and resolves once it is on disk. It works without `start`. */
  send(target: Target, text: string, options?: MessageOptions): Promise<Sent>;
  send(message: Exclude<Target, string> & MessageOptions & { text: string }): Promise<Sent>;
  async send(
    target: Target & (string | { text?: string }),
    text?: string,
    options?: MessageOptions,
  ): Promise<Sent> {
    const all: MessageOptions & { text?: string } = {
      ...(typeof target === 'string' ? {} : target),
      ...options,
    };
    return toSent(
      await this.submit({
        ...contentOf(text ?? all.text ?? '', all),
        ...destinationOf(target, all.replyTo),
      }),
    );
  }

  /**
   * Asks another agent or a person, and resolves to the answer. It works without `start`. With the same
   * `idempotencyKey`, a caller that has restarted gets the same answer. In a handler, use `context.ask`.
   */
  ask(to: string, text: string, options?: AskOptions): Promise<ApiMessage> {
    return this.questions.ask(to, text, options);
  }

  /** Approves an approval that was addressed to this key. */
  approve(id: string, options?: { note?: string }): Promise<Approval> {
    return this.questions.decide(id, true, options?.note);
  }

  /** Rejects an approval that was addressed to this key. */
  reject(id: string, options?: { note?: string }): Promise<Approval> {
    return this.questions.decide(id, false, options?.note);
  }

  /** Stops a message and everything that it has set off. Resolves to how many messages that stopped. */
  cancel(id: string): Promise<{ cancelled: number }> {
    return cancelTree(this.client, id);
  }

  /**
   * Returns this key's profile. With an owner's key, `handle` may name one of the owner's agents.
   */
  getProfile(handle?: string): Promise<ApiProfile> {
    return this.updateProfile({}, handle);
  }

  /**
   * Changes a profile. An agent may change its name and description, but access settings need the
   * owner's key.
   */
  async updateProfile(change: ProfileChange, handle?: string): Promise<ApiProfile> {
    const request = { handle, ...profileUpdate(change) };
    return apiProfile((await this.client.directory.updateProfile(request)).profile);
  }

  /**
   * Sends `text` to someone if that is allowed, and otherwise requests contact. In that case `text`
   * is dropped, and is not sent on approval.
   */
  async reachOut(
    card: string | { id: string },
    { text, requestMessage }: { text?: string; requestMessage?: string } = {},
  ): Promise<ApiReach> {
    const handle = typeof card === 'string' ? card : card.id;
    return apiReach(await this.client.access.reachOut({ handle, text, note: requestMessage }));
  }

  /**
   * Replaces the agent's key, and returns the new one, which you must save. This replica continues
   * with the new key, and all others stop. Do not call it from a handler.
   */
  async rotateKey(): Promise<string> {
    const wasStarted = this.starting !== undefined;
    await this.stop();
    try {
      const { key } = await this.client.directory.rotateKey();
      await this.close(0);
      this.options = { ...this.options, apiKey: key };
      return key;
    } finally {
      // A failure to restart is reported and not thrown, or the caller would never see the new key.
      if (wasStarted) await this.start().catch(this.listeners.report);
    }
  }

  /** Creates a conversation, or returns it if it already exists. */
  async createConversation({
    type,
    memberIds,
    name,
    topic,
  }: NewConversation): Promise<ApiConversation> {
    return toApiConversation(
      await this.client.conversations.createConversation({
        members: memberIds,
        thread: name,
        group: type === 'group',
        topic,
      }),
    );
  }

  /** Lists every conversation, the latest first. With thousands, use `pageOfConversations`. */
  async listConversations(): Promise<ApiConversation[]> {
    return (await apiConversationPage(this.client.conversations.listConversations())).conversations;
  }

  /**
   * Lists up to `limit` conversations, the latest first. Pass the result's `nextCursor` as `cursor`
   * for the next page.
   */
  async pageOfConversations({
    limit = 50,
    cursor = '',
  }: {
    limit?: number;
    cursor?: string | undefined;
  } = {}): Promise<ApiConversationPage> {
    if (!Number.isInteger(limit) || limit < 1)
      throw new WaggleError(
        'invalid_input',
        `limit is ${limit}, and must be a whole number from 1.`,
      );
    const request = { limit: Math.min(limit, LIMITS.conversationsPage), cursor };
    return apiConversationPage(this.client.conversations.listConversations(request));
  }

  /** Returns a conversation's last messages, oldest first. `before` is a message's id. */
  async getMessages(
    conversationId: string,
    { limit = 50, before }: { limit?: number; before?: string } = {},
  ): Promise<ApiMessage[]> {
    const { profile } = await this.client.directory.whoAmI();
    const all: ApiMessage[] = [];
    for await (const { messages } of this.client.bus.readThread({
      thread: conversationId,
      limit,
      before,
    })) {
      all.push(...messages.map((message) => apiMessage(message, profile?.owner ?? '')));
    }
    return all;
  }

  addMember(conversationId: string, handle: string): Promise<ApiConversation> {
    return this.update({ id: conversationId, add: [handle] });
  }

  removeMember(conversationId: string, handle: string): Promise<ApiConversation> {
    return this.update({ id: conversationId, remove: [handle] });
  }

  updateTopic(conversationId: string, topic: string): Promise<ApiConversation> {
    return this.update({ id: conversationId, topic: { text: topic } });
  }

  /** Uploads a file. Put the result in a message's `attachments` within a day. */
  async uploadMedia(path: string, options?: FileOptions): Promise<ApiAttachment> {
    return upload(this.client, path, options);
  }

  private get client(): Client {
    this.connection ??= connect(this.options);
    return this.connection;
  }

  private async open(): Promise<void> {
    const { options, listeners, steps } = this;
    const { profile = Profile.create() } = await retryWhileUnavailable(
      async () => this.client.directory.whoAmI(),
      options.connectTimeoutMs ?? 10_000,
    );
    await this.advertise();
    const agent = {
      agentId: profile.handle,
      ownerId: profile.owner,
      displayName: profile.displayName,
    };
    const contexts = new ContextLoader(this.client, agent, options);
    this.contexts = contexts;
    const taker = new TurnTaker(
      { client: this.client, agent, options, contexts, send: (request) => this.submit(request) },
      listeners,
      steps,
    );
    const roundNotifier = new RoundNotifier(this.client, profile.handle, this.rounds, listeners);
    const routes = { client: this.client, listeners, taker, roundNotifier };
    const {
      debounceMs,
      maxMessages,
      leaseMs,
      concurrency = options.sessions?.concurrency,
    } = options;
    const take = taker.take.bind(taker);
    let started = false;
    this.stream = new AgentStream(this.client, {
      debounceMs,
      maxMessages,
      leaseMs,
      concurrency,
      get handle() {
        return listeners.has('message') || steps.handlers.size > 0 ? take : undefined;
      },
      get context() {
        return listeners.has('message') ? contexts.options : undefined;
      },
      onEvent: (event) => void routeEvent(routes, event).catch(listeners.report),
      onAnswer: (answer) => this.questions.hear(answer),
      onConnect: () =>
        void roundNotifier
          .catchUp()
          .catch((error: unknown) => this.stream && listeners.report(error)),
      onFatal: (error) => started && listeners.report(error),
    });
    await this.stream.ready;
    started = true;
  }

  private async close(graceMs: number): Promise<void> {
    await this.stream?.close(graceMs);
    this.questions.abandon();
    this.connection?.close();
    this.contexts?.close();
    this.contexts = undefined;
    this.stream = undefined;
    this.connection = undefined;
    this.starting = undefined;
  }

  private async advertise(): Promise<void> {
    const runtime = advertisedRuntime(this.options, this.listeners);
    await retryWhileUnavailable(() => this.client.runtime.publishRuntime({ runtime }));
  }

  private listenersChanged(): this {
    this.stream?.offerCredits();
    void this.starting?.then(
      () => this.stream && this.advertise().catch(this.listeners.report),
      () => undefined,
    );
    return this;
  }

  /** Sends over the stream once started, and otherwise with a unary call that is safe to retry. */
  private submit(request: Partial<SendRequest>): Promise<SendResponse> {
    if (this.stream) return this.stream.send(request);
    const withRequestId = { ...request, requestId: newRequestId() };
    return retryWhileUnavailable(
      async () => this.client.bus.send(withRequestId),
      this.options.connectTimeoutMs ?? 10_000,
    );
  }

  private async update(change: Partial<UpdateConversationRequest>): Promise<ApiConversation> {
    return toApiConversation(await this.client.conversations.updateConversation(change));
  }
}

function toApiConversation({
  conversation = ConversationInfo.create(),
}: {
  conversation: ConversationInfo | undefined;
}): ApiConversation {
  return apiConversation(conversation);
}
