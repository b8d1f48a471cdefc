/**
 * Loads what a handler is given beside its messages. The SDK's turn-context.ts is the other end.
 *
 * Usually that comes with the turn: delivery's turn-context.ts supplies the conversation and the
 * history, and `StreamContexts` adds the rest. `beginTurn` gives all of it to a client that asks.
 */

import { randomUUID } from 'node:crypto';
import { checkLimit, conversationInfo, LIMITS, parseTurnId } from '@waggle/model';
import {
  ActivityState,
  type BeginTurnRequest,
  BeginTurnResponse,
  type ContextOptions,
  encode,
  type Principal,
  type SessionVersion,
  type Settings,
  TurnContext,
} from '@waggle/protocol';
import { showActivity } from '../conversations/activity.ts';
import { describeConversation } from '../conversations/membership.ts';
import { historyPages } from '../conversations/read-thread.ts';
import type { Dependencies } from '../dependencies.ts';
import { settingsForTurn } from '../runtime/settings.ts';
import { loadNotes } from './notes.ts';
import { logSince } from './session-log.ts';
import { loadSessionLog, type SessionDependencies, wholeSession } from './sessions.ts';
import type { ClaimedTurn } from './turn-exchange.ts';

/** Nobody renews a turn's lease before the agent has it, so after this long it goes without. */
const LOAD_MS = 200;
const MAX_CACHE_ID_LENGTH = 64;
const NOTHING = new Uint8Array();
const INCOMPLETE = encode(TurnContext, TurnContext.create({ incomplete: true }));

export type ContextDependencies = SessionDependencies & Pick<Dependencies, 'events' | 'runtime'>;

/** Completes the contexts of one stream's turns. */
export class StreamContexts {
  readonly options: ContextOptions;

  constructor(
    private readonly deps: ContextDependencies & Pick<Dependencies, 'sentSessions'>,
    private readonly agent: string,
    options: ContextOptions,
  ) {
    checkHistoryLimit(options.historyLimit);
    checkLimit(
      'cache_id',
      options.cacheId.length,
      MAX_CACHE_ID_LENGTH,
      'characters',
      'Shorten it.',
    );
    // The agent is part of the name, so that nobody can speak for another's cache.
    this.options = { ...options, cacheId: `${agent} ${options.cacheId || randomUUID()}` };
  }

  /** Adds the gateway's part to each turn's context, or marks it incomplete. It never rejects. */
  async complete(turns: ClaimedTurn[]): Promise<void> {
    const due = turns.filter(({ contextIsComplete }) => contextIsComplete);
    const parts: Uint8Array[] = [];
    const started = performance.now();
    await new Promise((resolve) => {
      const timer = setTimeout(resolve, LOAD_MS);
      const loads = due.map(async (turn, i) => {
        parts[i] = await this.load(turn);
      });
      void Promise.allSettled(loads).then(() => resolve(clearTimeout(timer)));
    });
    for (const [i, turn] of due.entries())
      turn.context = Buffer.concat([turn.context, parts[i] ?? INCOMPLETE]);
    const spentMs = Math.floor(performance.now() - started);
    for (const turn of turns) turn.leaseMs = Math.max(0, turn.leaseMs - spentMs);
  }

  private async load({
    id: turnId,
    conversationId,
    session: version,
  }: ClaimedTurn): Promise<Uint8Array> {
    const { deps, agent, options } = this;
    const [log, notes, settings] = await startTurn(
      deps,
      agent,
      conversationId,
      turnId,
      options,
      version,
    );
    if (!options.withSession && !settings && notes.length === 0) return NOTHING;
    let session: Uint8Array | undefined;
    if (options.withSession)
      session = options.withoutCache
        ? logSince(log)
        : deps.sentSessions.next(options.cacheId, conversationId, log);
    return encode(TurnContext, TurnContext.create({ session, settings, notes }));
  }
}

/** Yields the conversation, session, notes and settings, and then the history in pages. */
export async function* beginTurn(
  deps: ContextDependencies & Pick<Dependencies, 'delivery' | 'dispatch'>,
  caller: Principal,
  request: BeginTurnRequest,
): AsyncGenerator<BeginTurnResponse> {
  const { turnId, historyLimit, withSession, forContext } = request;
  const { conversation: id, span, agent } = parseTurnId(turnId, caller.id);
  checkHistoryLimit(historyLimit);
  const described = await describeConversation(deps, id);
  if (!described.members.includes(agent)) {
    // It was removed after these messages were sent to it, and may see no more than them.
    yield BeginTurnResponse.create({ conversation: { id } });
    return;
  }
  const [log, notes, settings] = await startTurn(deps, agent, id, turnId, request);
  yield {
    ...BeginTurnResponse.create(),
    conversation: conversationInfo(id, described),
    ...(withSession && forContext ? { sessionLog: logSince(log) } : { session: wholeSession(log) }),
    settings,
    notes,
  };
  // Even with no history to read, the call lets delivery give the next turn its context.
  if (historyLimit === 0 && !forContext) return;
  const range = {
    conversation: id,
    viewer: agent,
    first: described.expiredThrough + 1,
    last: described.lastOrdinal,
    othersBefore: span.first,
    tail: historyLimit,
    described,
    forTurn: true,
  };
  for await (const { messages, ordinals } of historyPages(deps, range)) {
    // A delivery of an earlier release takes a `tail` of 0 to mean every message.
    if (historyLimit === 0) return;
    yield { ...BeginTurnResponse.create(), history: messages, historyOrdinals: ordinals };
  }
}

/** Loads the session, notes and settings, and shows the agent as thinking. */
function startTurn(
  deps: ContextDependencies,
  agent: string,
  conversation: string,
  turnId: string,
  { withSession, withSettings }: Pick<ContextOptions, 'withSession' | 'withSettings'>,
  sessionVersion?: SessionVersion,
): Promise<[Uint8Array | undefined, string[], Settings | undefined, unknown]> {
  return Promise.all([
    withSession ? loadSessionLog(deps, agent, conversation, sessionVersion) : undefined,
    loadNotes(deps, agent, conversation),
    withSettings ? settingsForTurn(deps, agent, conversation) : undefined,
    showActivity(deps, agent, conversation, { state: ActivityState.THINKING, text: '', turnId }),
  ]);
}

function checkHistoryLimit(limit: number): void {
  checkLimit('The history', limit, LIMITS.history, 'messages', 'Ask for fewer.');
}
