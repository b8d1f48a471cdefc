import { partitionOf } from '@waggle/model';
import type { Conversation, Principal, Routing } from '@waggle/protocol';
import type { Gateway } from '../gateway.ts';

export interface Membership {
  readonly conversation: Conversation;
  /** The member whose view the caller gets: itself, or an agent that it owns. */
  readonly viewer: string;
}

/** Undefined unless the caller is a member of the conversation, or owns one. */
export async function membershipOf(
  { dispatch, directory, bus }: Gateway,
  caller: Principal,
  id: string,
): Promise<Membership | undefined> {
  const { conversation } = await dispatch.describe(partitionOf(id, bus.partitions), {
    conversation: id,
  });
  const viewer = viewerAmong(directory, caller, conversation?.members ?? []);
  return conversation && viewer ? { conversation, viewer } : undefined;
}

/** The sender or recipient that the caller is, or owns. */
export function partyTo(
  { directory }: Gateway,
  caller: Principal,
  routing: Routing,
): string | undefined {
  const parties = [routing.sender, ...routing.recipients.map(({ principal }) => principal)];
  return viewerAmong(directory, caller, parties);
}

function viewerAmong(
  directory: Gateway['directory'],
  caller: Principal,
  principals: string[],
): string | undefined {
  if (principals.includes(caller.id)) return caller.id;
  return principals.find((principal) => directory.speaksFor(caller.id, principal));
}
