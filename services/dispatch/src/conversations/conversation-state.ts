/**
 * Builds a conversation's state by applying its entries in order. This does no I/O.
 *
 * An agent's turns run in order, so one number for each agent is enough to give every message at
 * most one final reply: the last ordinal answered. A reply that starts at or below it is late.
 */

import { Conversation, Entry, Ground, Lifespan, Stage, type TurnSpan } from '@waggle/protocol';
import { updateRequests } from '../approvals/open-requests.ts';
import { updateJobThread } from '../jobs/job-thread.ts';
import { countExchange, resetLoopGuard } from './loop-guard.ts';
import { updateQuestion } from './question.ts';

/** Applies one entry. Returns false if the state already includes it, as can happen in a replay. */
export function applyEntry(conversation: Conversation, entry: Entry): boolean {
  if (entry.ordinal <= conversation.lastOrdinal) return false;
  if (entry.expires)
    Object.assign(conversation, Conversation.create({ expiredThrough: entry.ordinal }));
  else if (conversation.lastOrdinal === 0) conversation.expiredThrough = entry.ordinal - 1;
  if (entry.keeps || (entry.opened && !entry.content)) conversation.lifespan = Lifespan.KEPT;
  else if (entry.opened && !conversation.charter) conversation.lifespan = Lifespan.RETENTION;
  conversation.lastOrdinal = entry.ordinal;
  conversation.lastAtMs = entry.atMs;
  conversation.charter ??= entry.opened;
  conversation.members.push(...entry.joined);
  if (entry.left.length > 0)
    conversation.members = conversation.members.filter((one) => !entry.left.includes(one));
  for (const one of entry.left) conversation.links.delete(one);
  conversation.topic = entry.topic?.text ?? conversation.topic;

  updateJobThread(conversation, entry);
  updateRequests(conversation, entry);
  const { content } = entry;
  if (content?.$case === 'requeued') {
    // A retried dead letter is answered under its new ordinal, and never again under its old one.
    markAnswered(conversation, content.value.agent, content.value.dead);
  } else if (content?.$case === 'ruled') {
    const { hold, stage } = content.value;
    if (hold?.ground === Ground.LOOP && stage === Stage.QUEUED) resetLoopGuard(conversation);
  } else if (content?.$case === 'posted') {
    const { routing, answers, superseded } = content.value;
    if (answers && !superseded) markAnswered(conversation, routing?.sender ?? '', answers.last);
    countExchange(conversation, content.value);
    if (routing && !routing.refusal) {
      updateQuestion(conversation, routing);
      conversation.cause = routing.cause?.depth ? { ...routing.cause, id: '' } : undefined;
    }
  }
  return true;
}

/**
 * Makes the entry that empties an expired conversation whose record is still stored. It goes before
 * anything new is added to that conversation.
 */
export function expiryEntry(id: string, conversation: Conversation, atMs: number): Entry {
  return Entry.create({
    conversation: id,
    ordinal: conversation.lastOrdinal + 1,
    atMs: Math.max(atMs, conversation.lastAtMs),
    expires: true,
    // An earlier release may replay this entry during an upgrade. It does not know `expires`, so
    // `left` and `topic` empty the conversation for it.
    left: conversation.members,
    topic: { text: '' },
  });
}

/** Whether a final reply is too late, because its turn or a later one has been answered. */
export function isSuperseded(conversation: Conversation, agent: string, span: TurnSpan): boolean {
  if (!conversation.members.includes(agent)) return false;
  const answered = Math.max(conversation.answered.get(agent) ?? 0, conversation.expiredThrough);
  return span.first <= answered || span.last > conversation.lastOrdinal;
}

function markAnswered({ members, answered }: Conversation, agent: string, ordinal: number): void {
  if (members.includes(agent)) answered.set(agent, Math.max(ordinal, answered.get(agent) ?? 0));
}
