/**
 * The subjects in the conversations bucket: one for each conversation's state, and one for each of
 * its members.
 */
import { BUCKETS, bucketStream } from '@waggle/bus';
import { isConversationId } from '@waggle/model';

export const CONVERSATIONS = bucketStream(BUCKETS.conversations);
const PREFIX = CONVERSATIONS.subject.slice(0, -1);

export function conversationSubject(id: string): string {
  return PREFIX + id;
}

/** A KV key may not contain the `~` of a principal's id, so it is written as `=`. */
export function membershipSubject(partition: number, principal: string, id: string): string {
  return `${PREFIX}member.${partition}.${principal.replace('~', '=')}.${id}`;
}

/** Returns the conversation and member that a subject names. A state's subject has no member. */
export function parseSubject(
  subject: string,
): { id: string; member?: string | undefined } | undefined {
  const tokens = subject.slice(PREFIX.length).split('.');
  const id = tokens.at(-1) ?? '';
  return isConversationId(id) ? { id, member: tokens[2]?.replace('=', '~') } : undefined;
}
