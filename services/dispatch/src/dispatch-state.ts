import type { Conversation, Entry, InboundProgress } from '@waggle/protocol';
import { applyEntry } from './conversations/conversation-state.ts';
import type { ConversationStore } from './conversations/conversation-store.ts';
import type { HoldQueue } from './holds/hold-queue.ts';
import type { SeenIds } from './repeats/seen-ids.ts';

/** All of it can be rebuilt from a checkpoint and the outbound log. */
export interface DispatchState {
  readonly conversations: ConversationStore;
  readonly seen: SeenIds;
  readonly holds: HoldQueue;
  progress: InboundProgress;
}

/** Takes an entry into the state, the same way when it is made as when it is replayed. */
export function applyToState(state: DispatchState, conversation: Conversation, entry: Entry): void {
  // The sweep may already have dropped the index of members of a conversation that was idle this long.
  const wasIdle = conversation.lastAtMs < state.conversations.expiry.beforeMs;
  if (applyEntry(conversation, entry))
    state.conversations.changed(entry.conversation, wasIdle ? conversation.members : entry.joined);
  state.holds.apply(entry);
  if (entry.content?.$case !== 'posted') return;
  const { routing, keyed } = entry.content.value;
  // A rejected send may be tried again under its key.
  if (routing && !routing.refusal) state.seen.add(routing.id, keyed, entry.atMs);
}
