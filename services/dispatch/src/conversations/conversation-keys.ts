/** The subjects in the conversations bucket: one for each conversation's state, and one for each of its members. */
import { BUCKETS, bucketStream } from '@waggle/bus';
import { isConversationId } from '@waggle/model';

export const CONVERSATIONS = bucketStream(BUCKETS.conversations);
const PREFIX = CONVERSATIONS.subject.slice(0, -1);

export function conversationSubject(id: string): string {
  return PREFIX + id;
}

/** A key may not hold the `~` of a principal's id. */
export function membershipSubject(partition: number, principal: string, id: string): string {
  return `${PREFIX}member.${partition}.${principal.replace('~', '=')}.${id}`;
}

/** Whose record this is. `member` is unset for a conversation's own. */
export function parseSubject(
  subject: string,
): { id: string; member?: string | undefined } | undefined {
  const tokens = subject.slice(PREFIX.length).split('.');
  const id = tokens.at(-1) ?? '';
  return isConversationId(id) ? { id, member: tokens[2]?.replace('=', '~') } : undefined;
}
