/**
 * Pure: finds the longest chain of agents answering each other since a person last wrote. A message is
 * one link further than any that its sender was sent, like a Lamport clock. So a status line on the side
 * breaks no chain, and many who write to one listener, or answer one question, make no long one.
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
