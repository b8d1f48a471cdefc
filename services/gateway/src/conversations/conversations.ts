import { randomUUID } from 'node:crypto';
import {
  checkLimit,
  conversationInfo,
  handleOf,
  LIMITS,
  parseHandle,
  parseThreadName,
  WaggleError,
} from '@waggle/model';
import {
  Amendment,
  type ConversationInfo,
  type CreateConversationRequest,
  type CreateConversationResponse,
  type GetConversationRequest,
  type GetConversationResponse,
  type Principal,
  type UpdateConversationRequest,
  type UpdateConversationResponse,
} from '@waggle/protocol';
import { resolveRecipients } from '../access/handles.ts';
import { invite, refusalReason } from '../access/policy.ts';
import type { Dependencies } from '../dependencies.ts';
import { placeByName } from '../messages/place-message.ts';
import { describeConversation, requireMemberOrOwner } from './membership.ts';

/**
 * Makes a conversation's public description. Its `charter` is its header: the thread's name, and
 * the owner of that name, which is empty for a direct conversation.
 */

export async function getConversation(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch'>,
  caller: Principal,
  { id }: GetConversationRequest,
): Promise<GetConversationResponse> {
  return {
    conversation: conversationInfo(id, (await requireMemberOrOwner(deps, caller, id)).conversation),
  };
}

export async function createConversation(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'events' | 'inbound'>,
  caller: Principal,
  { members, thread, group, topic }: CreateConversationRequest,
): Promise<CreateConversationResponse> {
  const others = (await resolveRecipients(deps.directory, caller, members)).filter(
    ({ id }) => id !== caller.id,
  );
  const unnamed = group || others.length > 1 ? `group/${randomUUID()}` : '';
  const name = thread ? parseThreadName(thread) : unnamed;
  if (!name && others.length === 0)
    throw new WaggleError('invalid_input', 'Name another member, or a thread.');
  const {
    conversation,
    recipients: add,
    charter,
  } = placeByName(caller, others.length > 0 ? others : [caller], name);
  for (const id of charter?.owner === '' ? add : []) {
    if (!(await refusalReason(deps, caller, id, 'direct'))) await invite(deps, caller, id);
  }
  return {
    conversation: await amend(deps, caller, {
      conversation,
      charter,
      add,
      topic: topic ? { text: topic } : undefined,
    }),
  };
}

export async function updateConversation(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch' | 'events' | 'inbound'>,
  caller: Principal,
  request: UpdateConversationRequest,
): Promise<UpdateConversationResponse> {
  const { directory } = deps;
  const { conversation } = await requireMemberOrOwner(deps, caller, request.id);
  const add = (await resolveRecipients(directory, caller, request.add)).map(({ id }) => id);
  const leaving = new Set(request.remove.map(parseHandle));
  const remove = conversation.members.filter((member) => leaving.has(handleOf(member)));
  const owned = remove.filter((member) => directory.isOrOwns(caller.id, member));
  return {
    conversation: await amend(deps, caller, {
      conversation: request.id,
      add,
      remove,
      owned,
      topic: request.topic,
    }),
  };
}

async function amend(
  deps: Pick<Dependencies, 'bus' | 'dispatch' | 'events' | 'inbound'>,
  caller: Principal,
  fields: Partial<Amendment>,
): Promise<ConversationInfo> {
  const value = Amendment.create({ ...fields, actor: caller.id, actorOwner: caller.owner });
  const { conversation: id } = value;
  checkLimit(
    'The topic',
    value.topic?.text.length ?? 0,
    LIMITS.subjectLength,
    'characters',
    'Shorten it.',
  );
  // This read fails if dispatch is down, so nothing is stored unless dispatch is there to decide on
  // it.
  const before = await describeConversation(deps, id);
  const verdict = await deps.inbound.submit(id, { $case: 'amend', value });
  if (verdict?.refusal) throw WaggleError.fromFailure(verdict.refusal);
  const after = await describeConversation(deps, id);
  if (!verdict && !after.members.includes(caller.id)) {
    throw new WaggleError(
      'unavailable',
      'The change is stored, but dispatch has not ruled on it. Look again shortly.',
    );
  }
  const info = conversationInfo(id, after);
  if (after.lastOrdinal > before.lastOrdinal) {
    const event = {
      conversationId: id,
      what: { $case: 'conversationUpdated', value: info },
    } as const;
    deps.events.publish({
      principals: [...new Set([...before.members, ...after.members])],
      conversation: id,
      event,
    });
  }
  return info;
}
