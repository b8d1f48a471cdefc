import type { Directory } from '@waggle/directory';
import { handleOf, isConversationId, partitionOf, quote, WaggleError } from '@waggle/model';
import { Conversation, type Principal, type Routing } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

export interface Membership {
  readonly conversation: Conversation;
  /** The member whose view the caller gets: itself, or an agent that it owns. */
  readonly viewer: string;
}

/** Returns undefined unless the caller is a member of the conversation, or owns a member. */
export async function membershipOf(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch'>,
  caller: Principal,
  id: string,
): Promise<Membership | undefined> {
  const conversation = await describeConversation(deps, id);
  const viewer = viewerAmong(deps.directory, caller, conversation.members);
  return viewer ? { conversation, viewer } : undefined;
}

export async function requireMemberOrOwner(
  deps: Pick<Dependencies, 'bus' | 'directory' | 'dispatch'>,
  caller: Principal,
  id: string,
): Promise<Membership> {
  const membership = await membershipOf(deps, caller, id);
  if (membership) return membership;
  throw noSuchConversation(id, caller.id);
}

/** Throws unless the principal itself is a member. Owning a member is not enough. */
export async function requireMember(
  deps: Pick<Dependencies, 'bus' | 'dispatch'>,
  principal: string,
  id: string,
): Promise<void> {
  if (!(await describeConversation(deps, id)).members.includes(principal))
    throw noSuchConversation(id, principal);
}

/** Asks dispatch for a conversation's state. One that does not exist comes back with no members. */
export async function describeConversation(
  { dispatch, bus }: Pick<Dependencies, 'bus' | 'dispatch'>,
  id: string,
): Promise<Conversation> {
  if (!isConversationId(id)) return Conversation.create();
  const found = await dispatch.describe(partitionOf(id, bus.partitions), { conversation: id });
  return found.conversation ?? Conversation.create();
}

function noSuchConversation(id: string, principal: string): WaggleError {
  return new WaggleError(
    'not_found',
    `There is no conversation ${quote(id)} that ${handleOf(principal)} is a member of.`,
  );
}

/** The sender or recipient that the caller is, or owns. */
export function partyTo(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  routing: Routing,
): string | undefined {
  const parties = [routing.sender, ...routing.recipients.map(({ principal }) => principal)];
  return viewerAmong(directory, caller, parties);
}

function viewerAmong(
  directory: Directory,
  caller: Principal,
  principals: string[],
): string | undefined {
  if (principals.includes(caller.id)) return caller.id;
  return principals.find((principal) => directory.isOrOwns(caller.id, principal));
}
