import {
  conversationInfo,
  isConversationId,
  LIMITS,
  latestFirst,
  quote,
  WaggleError,
} from '@waggle/model';
import {
  type LastChange,
  type ListConversationsRequest,
  type ListConversationsResponse,
  MembershipsRequest,
  type Principal,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';
import { describeConversation } from './membership.ts';

/** Keeps a response small even if every conversation in it has a thousand members. */
const PER_RESPONSE = 25;
/** Dispatch looks at all of the caller's conversations to find the latest. */
const LONG_CALL = { timeoutMs: 30_000 };

export function listConversations(
  deps: Pick<Dependencies, 'bus' | 'dispatch'>,
  caller: Principal,
  { limit, cursor }: ListConversationsRequest,
): AsyncGenerator<ListConversationsResponse> {
  if (limit === 0 && cursor === '') return listAll(deps, caller);
  const most = LIMITS.conversationsPage;
  return listLatest(deps, caller, Math.min(limit || most, most), cursor);
}

async function* listAll(
  { bus, dispatch }: Pick<Dependencies, 'bus' | 'dispatch'>,
  caller: Principal,
): AsyncGenerator<ListConversationsResponse> {
  for (let partition = 0; partition < bus.partitions; partition++) {
    let after = '';
    do {
      const request = MembershipsRequest.create({ principal: caller.id, after });
      const page = await dispatch.memberships(partition, request, after ? {} : LONG_CALL);
      const conversations = Array.from(page.conversations, ([id, state]) =>
        conversationInfo(id, state),
      );
      if (conversations.length > 0) yield { conversations, nextCursor: '' };
      after = page.next;
    } while (after);
  }
}

async function* listLatest(
  deps: Pick<Dependencies, 'bus' | 'dispatch'>,
  caller: Principal,
  limit: number,
  cursor: string,
): AsyncGenerator<ListConversationsResponse> {
  const latestAfter = cursor ? parseCursor(cursor) : undefined;
  // One more than the page shows whether another follows.
  const request = { principal: caller.id, after: '', latest: limit + 1, latestAfter };
  const answers = await everyPartition(deps, (partition) =>
    deps.dispatch.memberships(partition, request, LONG_CALL),
  );
  const found = answers.flatMap(({ latest }) => latest).sort(latestFirst);
  const page = found.slice(0, limit);
  const last = found.length > limit ? page.at(-1) : undefined;
  while (page.length > 0) {
    const described = await Promise.all(
      page.splice(0, PER_RESPONSE).map(async ({ conversation: id }) => {
        const state = await describeConversation(deps, id);
        return state.members.includes(caller.id) ? conversationInfo(id, state) : [];
      }),
    );
    const nextCursor = last && page.length === 0 ? `${last.atMs}.${last.conversation}` : '';
    yield { conversations: described.flat(), nextCursor };
  }
}

function parseCursor(cursor: string): LastChange {
  const [, time, conversation = ''] = /^(\d{1,15})\.(.*)$/.exec(cursor) ?? [];
  if (isConversationId(conversation)) return { conversation, atMs: Number(time) };
  throw new WaggleError(
    'invalid_input',
    `${quote(cursor)} is not a cursor. Pass the one that the page before gave, or none for the first page.`,
  );
}
