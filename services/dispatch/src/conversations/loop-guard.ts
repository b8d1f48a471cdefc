/**
 * Detects agents that keep answering each other, by tracking the longest chain of answers since a
 * person last wrote. A message is one link further than any that its sender was sent, like a
 * Lamport clock. So an unrelated status message does not reset a chain, and many agents that write
 * to one listener, or answer one question, do not make a long one.
 */
import { type Conversation, type Post, type Posted, Role, Stage } from '@waggle/protocol';

export function isPaused({ exchanges }: Conversation, { message }: Post, limit: number): boolean {
  return limit > 0 && exchanges >= limit && message?.senderRole === Role.AGENT;
}

export function countExchange(conversation: Conversation, { routing, byAgent }: Posted): void {
  if (!routing || routing.refusal) return;
  if (!byAgent) {
    resetLoopGuard(conversation);
    return;
  }
  const { links } = conversation;
  const link = links.get(routing.sender) ?? 0;
  conversation.exchanges = Math.max(conversation.exchanges, link);
  for (const { principal, verdict } of routing.recipients) {
    if (verdict === Stage.QUEUED)
      links.set(principal, Math.max(link + 1, links.get(principal) ?? 0));
  }
}

export function resetLoopGuard(conversation: Conversation): void {
  conversation.exchanges = 0;
  conversation.links.clear();
}
