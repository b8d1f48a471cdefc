/**
 * Delivery's part of the context that comes with a turn: the conversation and the history. The
 * gateway's turn-context.ts adds the rest.
 *
 * The history is chosen afresh for every turn, from the conversation's tail, so holds, releases,
 * blocks and retention apply as they do to any read. Only the messages' bytes are left out, where
 * the previous turn here should have left them in the client's cache. That is a guess which cannot do harm,
 * because a client that lacks a message asks for it.
 */
import { randomInt } from 'node:crypto';
import { isVisibleTo } from '@waggle/directory';
import { conversationInfo } from '@waggle/model';
import { type Claim, encode, type HistoryMessage, TurnContext } from '@waggle/protocol';
import type { PageBudget } from '../calls/page-budget.ts';
import type { Reader } from '../history/conversation-tail.ts';
import type { Partition } from '../partition.ts';
import type { LeasedTurn } from './turn-lease.ts';

/** Every other turn in the exchange waits for these reads, so a turn that needs more asks by itself. */
const MAX_STORED_READS = 8;
const LAST_VERSION = 2 ** 32 - 1;
const NO_SESSION = new Uint8Array();

/** It starts anywhere, so that a client cannot mistake another process's version for this one's. */
let lastVersion = randomInt(LAST_VERSION);

/** A context whose `history` is still to be read. */
export interface ContextPlan {
  readonly context: TurnContext;
  /** The ordinals in the history that the client has not had. */
  readonly lacking: number[];
}

/**
 * Chooses a turn's history, and remembers that the client has had it. `isCurrent` is false if
 * delivery has yet to read some of the agent's own sends.
 */
export function planContext(
  { state, config, directory }: Partition,
  { context: options }: Claim,
  { agent, conversation, lease, origins, stepped }: LeasedTurn,
  isCurrent: boolean,
): ContextPlan | undefined {
  if (!options) return undefined;
  const tail = state.tails.of(conversation);
  const { header } = tail;
  const previous = options.withoutCache ? undefined : tail.readers.get(options.cacheId);
  // Reading an agent's settings stores that its session has started, which a saga's step must not.
  // A turn that has steps asks for the history that it first saw.
  const isUsable =
    isCurrent &&
    !stepped &&
    header?.members.includes(agent) &&
    !(header.charter.job && options.withSettings);
  const ordinals =
    isUsable &&
    tail.select({
      viewer: agent,
      othersBefore: lease.first,
      last: tail.last,
      limit: options.historyLimit,
      horizonMs: Date.now() - config.retention,
      isVisible: (audience) => isVisibleTo(directory, audience, agent),
    });
  lastVersion = (lastVersion % LAST_VERSION) + 1;
  tail.setReader(options.cacheId, {
    version: lastVersion,
    othersBefore: lease.first,
    ownThrough: Math.max(tail.last, lease.last),
    ordinals: origins,
    header: ordinals ? header : undefined,
  });
  const context: TurnContext = {
    version: lastVersion,
    baseVersion: previous?.version ?? 0,
    incomplete: !ordinals,
    messageOrdinals: origins,
    conversation:
      ordinals && header && header !== previous?.header
        ? conversationInfo(conversation, { ...header, lastAtMs: 0 })
        : undefined,
    updatedMs: tail.lastAtMs,
    historyOrdinals: ordinals || [],
    history: [],
    session: NO_SESSION,
    settings: undefined,
    notes: [],
  };
  const isOwn = (ordinal: number): boolean => tail.senderOf(ordinal) === agent;
  const lacking = context.historyOrdinals.filter(
    (ordinal) => !(previous && hasHad(previous, ordinal, isOwn)) && !origins.includes(ordinal),
  );
  return { context, lacking };
}

function hasHad(reader: Reader, ordinal: number, isOwn: (ordinal: number) => boolean): boolean {
  if (ordinal < reader.othersBefore) return true;
  return reader.ordinals.includes(ordinal) || (ordinal <= reader.ownThrough && isOwn(ordinal));
}

/** Reads the messages that the client lacks. The context becomes incomplete if that would be slow. */
export async function loadHistory(
  { state: { messageCache } }: Partition,
  conversation: string,
  { context, lacking }: ContextPlan,
): Promise<void> {
  let messages = lacking.map((ordinal) => messageCache.recent(conversation, ordinal));
  const unread = messages.filter((message) => !message).length;
  if (unread > 0 && unread <= MAX_STORED_READS)
    messages = await Promise.all(
      lacking.map(
        (ordinal, i) =>
          messages[i] ?? messageCache.at(conversation, ordinal).catch(() => undefined),
      ),
    );
  if (messages.includes(undefined)) context.incomplete = true;
  else
    context.history = lacking.map(
      (ordinal, i) => ({ ordinal, message: messages[i] }) as HistoryMessage,
    );
}

/** Encodes a context, as incomplete if the whole of it does not fit in what is left of the answer. */
export function encodeContext(
  { context }: ContextPlan,
  budget: PageBudget,
): { context: Uint8Array; contextIsComplete: boolean } {
  const historyBytes = context.history.reduce((sum, { message }) => sum + message.length, 0);
  if (!context.incomplete && budget.hasRoomFor(historyBytes)) {
    const encoded = encode(TurnContext, context);
    if (budget.take(encoded.length)) return { context: encoded, contextIsComplete: true };
  }
  const { version, messageOrdinals } = context;
  const incomplete = TurnContext.create({ version, messageOrdinals, incomplete: true });
  return { context: encode(TurnContext, incomplete), contextIsComplete: false };
}
