/**
 * Pure: counts how many times running agents have answered each other in a conversation. An answer is
 * a message from an agent that the message before was for, so any number may write to one listener.
 */
import { type Conversation, type Post, type Posted, Role, Stage } from '@waggle/protocol';

export function isPaused({ exchanges }: Conversation, { message }: Post, limit: number): boolean {
  return limit > 0 && exchanges >= limit && message?.senderRole === Role.AGENT;
}

export function countExchange(conversation: Conversation, { routing, byAgent }: Posted): void {
  if (!routing || routing.refusal) return;
  const { sender, recipients } = routing;
  if (!byAgent) conversation.exchanges = 0;
  else if (conversation.addressed.includes(sender)) conversation.exchanges++;
  conversation.addressed = byAgent
    ? recipients.filter((to) => to.verdict !== Stage.REJECTED).map((to) => to.principal)
    : [];
}

export function resume(conversation: Conversation): void {
  conversation.exchanges = 0;
}
