import type { Conversation, Entry, InboundProgress } from '@waggle/protocol';
import { applyEntry } from './conversations/conversation-state.ts';
import type { ConversationStore } from './conversations/conversation-store.ts';
import type { TreeGuard } from './conversations/tree-guard.ts';
import type { HoldQueue } from './holds/hold-queue.ts';
import type { SeenIds } from './repeats/seen-ids.ts';

/**
 * What dispatch knows of one partition. It can be rebuilt from a checkpoint and the outbound log.
 */
export interface DispatchState {
  readonly conversations: ConversationStore;
  readonly seen: SeenIds;
  readonly holds: HoldQueue;
  readonly trees: TreeGuard;
  progress: InboundProgress;
}

/** Applies an entry to the state. A new entry and a replayed one both go through here. */
export function applyToState(state: DispatchState, conversation: Conversation, entry: Entry): void {
  // The expiry sweep may have dropped the membership index of a conversation that was idle this
  // long, so all of its members are indexed again.
  const wasIdle = conversation.lastAtMs < state.conversations.expiry.beforeMs;
  if (applyEntry(conversation, entry)) {
    // A question's conversation is reached through its request's tree, and is in nobody's list.
    const joined = conversation.question ? [] : wasIdle ? conversation.members : entry.joined;
    state.conversations.changed(entry.conversation, joined);
  }
  state.holds.apply(entry);
  state.trees.apply(entry);
  if (entry.content?.$case !== 'posted') return;
  const { routing, keyed } = entry.content.value;
  // A rejected send may be tried again under its key.
  if (routing && !routing.refusal) state.seen.add(routing.id, keyed, entry.atMs);
}
