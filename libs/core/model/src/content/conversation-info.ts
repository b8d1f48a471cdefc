import type { Conversation, ConversationInfo } from '@waggle/protocol';
import { handleOf } from '../ids/handle.ts';

/** A conversation's stored state, as its members are shown it. */
export function conversationInfo(
  id: string,
  {
    charter,
    topic,
    members,
    lastAtMs,
  }: Pick<Conversation, 'charter' | 'topic' | 'members' | 'lastAtMs'>,
): ConversationInfo {
  return {
    id,
    direct: charter?.owner === '',
    thread: charter?.thread ?? '',
    topic,
    members: members.map(handleOf),
    updatedMs: lastAtMs,
  };
}
