import {
  conversationOf,
  directConversationId,
  directPairs,
  isConversationId,
  LIMITS,
  namedConversationId,
  noSuchMessage,
  parseThreadName,
  partitionOf,
  quote,
  WaggleError,
} from '@waggle/model';
import {
  HistoryRequest,
  Message,
  type Principal,
  type ReadThreadRequest,
  type ReadThreadResponse,
  Role,
} from '@waggle/protocol';
import pLimit from 'p-limit';
import type { Dependencies } from '../dependencies.ts';
import { type Membership, membershipOf, requireMemberOrOwner } from './membership.ts';

export async function* readThread(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  request: ReadThreadRequest,
): AsyncGenerator<ReadThreadResponse> {
  const { id, viewer, conversation } = await resolveThread(
    deps,
    caller,
    parseThreadName(request.thread),
  );
  let last = conversation.lastOrdinal;
  if (request.before) {
    const { before } = request;
    if (conversationOf(before) !== id) throw noSuchMessage(before);
    const { entry } = await deps.delivery.find(partitionOf(id, deps.bus.partitions), {
      id: before,
      trace: false,
    });
    if (!entry) throw noSuchMessage(before);
    last = entry.ordinal - 1;
  }
  for await (const { messages } of historyPages(deps, {
    conversation: id,
    viewer,
    first: conversation.expiredThrough + 1,
    last,
    tail: request.limit,
  }))
    yield { messages };
}

/** Returns one page of a conversation's history, oldest first. Unlike `readThread`, it takes only an id. */
export async function lastMessages(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  { id, limit, before }: { id: string; limit: number; before: string },
): Promise<Message[]> {
  await requireMemberOrOwner(deps, caller, id);
  const request = { thread: id, limit: Math.min(limit, LIMITS.history), before };
  const messages: Message[] = [];
  for await (const page of readThread(deps, caller, request)) messages.push(...page.messages);
  return messages;
}

/**
 * Yields a range of a conversation's messages in pages. The caller has checked that the viewer may
 * read it.
 */
export async function* historyPages(
  { delivery, bus }: Pick<Dependencies, 'bus' | 'delivery'>,
  range: Partial<HistoryRequest>,
): AsyncGenerator<{ messages: Message[]; ordinals: number[] }> {
  for (let request = HistoryRequest.create({ first: 1, ...range }); request.first > 0; ) {
    const { messages, ordinals, next } = await delivery.history(
      partitionOf(request.conversation, bus.partitions),
      request,
    );
    if (messages.length > 0)
      yield { messages: messages.map((message) => Message.decode(message)), ordinals };
    request = { ...request, first: next, tail: 0, described: undefined };
  }
}

/** Finds the one conversation by that name or id that the caller may read. */
async function resolveThread(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch'>,
  caller: Principal,
  thread: string,
): Promise<Membership & { id: string }> {
  const { directory } = deps;
  const pairs = directPairs(thread);
  if (pairs.length > 0) await directory.refresh();
  const ids = new Set<string>();
  for (const pair of pairs) {
    const [a, b] = pair.map((handle) => directory.lastHolderOf(handle));
    if (a && b) ids.add(directConversationId(a.id, b.id));
  }
  if (pairs.length === 0) ids.add(namedConversationId(caller.owner, thread));

  const found: (Membership & { id: string })[] = [];
  const consider = async (id: string): Promise<void> => {
    const membership = await membershipOf(deps, caller, id);
    if (membership) found.push({ ...membership, id });
  };
  // An id wins over a thread that someone has named after it.
  if (isConversationId(thread)) await consider(thread);
  const job = thread.replace(/^(round|saga|ask)\//, '');
  if (job !== thread && isConversationId(job)) await consider(job);
  if (found.length === 0) for (const id of ids) await consider(id);
  // Threads are named for each owner, and the caller may be a member of another owner's thread.
  if (found.length === 0 && pairs.length === 0) {
    const owners = directory.filter(({ id, role }) => role === Role.OWNER && id !== caller.owner);
    await pLimit(16).map(owners, ({ id }) => consider(namedConversationId(id, thread)));
  }

  const [only, another] = found;
  if (another) {
    const choices = found.map(({ id }) => id).join(' or ');
    throw new WaggleError(
      'invalid_input',
      `${quote(thread)} names several conversations. Use ${choices}.`,
    );
  }
  if (only) return only;
  throw new WaggleError(
    'not_found',
    `There is no thread ${quote(thread)} that ${caller.handle} is a member of. ` +
      "`waggle list` shows each message's thread.",
  );
}
