/**
 * Gets what a handler needs besides its messages. Usually that comes with the turn, less whatever
 * the conversation's previous turn left in the cache. If something is missing, or the server is of
 * an earlier release, it is fetched with a BeginTurn call.
 *
 * The bus names every message of every turn's history, so the cache can lack a message but cannot
 * make a history wrong.
 */

import { retryWhileUnavailable } from '@waggle/async';
import type { Client, LeasedTurn } from '@waggle/client';
import { LIMITS } from '@waggle/model';
import {
  BeginTurnResponse,
  type ContextOptions,
  ConversationInfo,
  type HistoryMessage,
  type Settings,
  type TurnContext,
} from '@waggle/protocol';
import type { WaggleAgentOptions } from '../agent/options.ts';
import { CachedMessage } from './cached-message.ts';
import { CachedSession } from './cached-session.ts';
import { type CachedContext, ContextCache } from './context-cache.ts';
import type { AgentContext } from './turn-context.ts';

export interface TurnData {
  readonly conversation: ConversationInfo;
  /** For each of the turn's messages. */
  readonly messages: CachedMessage[];
  readonly history: CachedMessage[];
  readonly historyOrdinals: number[];
  /** A server that takes no changes to sessions gives the bytes that were last saved whole. */
  readonly session: CachedSession | Uint8Array;
  readonly settings: Settings | undefined;
  readonly notes: string[];
}

const NO_SESSION = new Uint8Array();

export class ContextLoader {
  private readonly withCache: ContextOptions;
  private readonly withoutCache: ContextOptions;
  private readonly cache: ContextCache;
  private readonly owner: string;

  constructor(
    private readonly client: Client,
    { agentId, ownerId }: AgentContext,
    { historyLimit = 50, sessions, runtimeDescriptor }: WaggleAgentOptions,
  ) {
    const options = {
      historyLimit: Math.min(historyLimit, LIMITS.history),
      withSession: !!sessions?.enabled,
      withSettings: runtimeDescriptor !== undefined,
    };
    this.owner = ownerId;
    this.cache = ContextCache.open(JSON.stringify([client.target, agentId, ownerId, options]));
    this.withCache = { ...options, cacheId: this.cache.id, withoutCache: false };
    this.withoutCache = { ...this.withCache, withoutCache: true };
  }

  /** What to ask of the bus. It is the same object until it changes. */
  get options(): ContextOptions {
    return this.cache.isSuspended ? this.withoutCache : this.withCache;
  }

  /** Puts together what came with a turn and what is cached. Returns undefined if that is not all. */
  receive(turn: LeasedTurn): TurnData | undefined {
    const { context, conversationId } = turn;
    if (!context || context.incomplete) return undefined;
    const cached = this.cache.get(conversationId);
    const base = cached?.version === context.baseVersion ? cached : undefined;
    if (context.baseVersion !== 0 && !base) return undefined;
    const known = context.conversation ?? base?.conversation;
    const messages = this.messagesOf(turn);
    const history = this.historyOf(context, messages, base);
    const session = CachedSession.from(context.session, cached?.session, this.owner);
    if (!known || !history || (this.withCache.withSession && !session)) return undefined;

    const { version, historyOrdinals, messageOrdinals, updatedMs, settings, notes } = context;
    const conversation = { ...known, updatedMs };
    this.keep(turn, {
      version,
      conversation,
      history,
      historyOrdinals,
      messages,
      messageOrdinals,
      session,
    });
    return {
      conversation,
      messages,
      history,
      historyOrdinals,
      session: session ?? NO_SESSION,
      settings,
      notes,
    };
  }

  async fetch(turn: LeasedTurn): Promise<TurnData> {
    const { context } = turn;
    const response = await this.beginTurn(turn);
    const {
      conversation = ConversationInfo.create(),
      historyOrdinals,
      sessionLog,
      settings,
      notes,
    } = response;
    const messages = this.messagesOf(turn);
    const history = response.history.map((message) => new CachedMessage(message, this.owner));
    const session = CachedSession.from(sessionLog, undefined, this.owner);
    if (context && historyOrdinals.length === history.length) {
      const { version, messageOrdinals } = context;
      this.keep(turn, {
        version,
        conversation,
        history,
        historyOrdinals,
        messages,
        messageOrdinals,
        session,
      });
    }
    return {
      conversation,
      messages,
      history,
      historyOrdinals,
      session: session ?? response.session,
      settings,
      notes,
    };
  }

  /** Makes the conversation's next turn fetch its context, since the one on its way may be stale. */
  invalidate(conversation: string): void {
    this.cache.delete(conversation);
  }

  close(): void {
    this.cache.close();
  }

  /**
   * A question's conversation seldom has a second turn. Counting each would also make a busy agent look
   * crowded, which turns the cache off for the conversations that need it.
   */
  private keep({ conversationId, messages }: LeasedTurn, context: CachedContext): void {
    if (!messages[0]?.expects) this.cache.set(conversationId, context);
  }

  private beginTurn({ id, context }: LeasedTurn): Promise<BeginTurnResponse> {
    const request = { ...this.options, turnId: id, forContext: context !== undefined };
    return retryWhileUnavailable(async () => {
      let first: BeginTurnResponse | undefined;
      for await (const page of this.client.runtime.beginTurn(request)) {
        first?.history.push(...page.history);
        first?.historyOrdinals.push(...page.historyOrdinals);
        first ??= page;
      }
      return first ?? BeginTurnResponse.create();
    });
  }

  private messagesOf({ messages }: LeasedTurn): CachedMessage[] {
    return messages.map((message) => new CachedMessage(message, this.owner));
  }

  /** Finds each message of the history, in the context, the previous turn or this turn's own. */
  private historyOf(
    context: TurnContext,
    own: CachedMessage[],
    base: CachedContext | undefined,
  ): CachedMessage[] | undefined {
    const history: CachedMessage[] = [];
    const earlier = base?.historyOrdinals ?? [];
    let [nextEarlier, nextSent] = [0, 0];
    const sent = context.history;
    // All three lists are in the order of their ordinals.
    for (const ordinal of context.historyOrdinals) {
      while (nextEarlier < earlier.length && (earlier[nextEarlier] as number) < ordinal)
        nextEarlier++;
      let message: CachedMessage | undefined;
      if (nextSent < sent.length && sent[nextSent]?.ordinal === ordinal)
        message = new CachedMessage((sent[nextSent++] as HistoryMessage).message, this.owner);
      else if (nextEarlier < earlier.length && earlier[nextEarlier] === ordinal)
        message = base?.history[nextEarlier];
      else if (base?.messageOrdinals.includes(ordinal))
        message = base.messages[base.messageOrdinals.indexOf(ordinal)];
      else message = own[context.messageOrdinals.indexOf(ordinal)];
      if (message === undefined) return undefined;
      history.push(message);
    }
    return history;
  }
}
