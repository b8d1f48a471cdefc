/** What each entry of the outbound log does to the inboxes. It is one of their two inputs, and does no I/O. */

import { authorOf, verdictReason } from '@waggle/model';
import {
  AskRole,
  type Entry,
  type Posted,
  type RequestChanged,
  type Requeue,
  type Revoked,
  type Ruling,
  Run,
  Stage,
} from '@waggle/protocol';
import type { Place } from '../waiting/stepped-turns.ts';
import type { Inboxes, Outcome } from './inboxes.ts';
import { weightOf } from './runs.ts';

export function applyEntry(inboxes: Inboxes, entry: Entry): void {
  if (entry.content?.$case === 'requeued') applyRequeue(inboxes, entry, entry.content.value);
  else if (entry.content?.$case === 'ruled') applyRuling(inboxes, entry, entry.content.value);
  else if (entry.content?.$case === 'revoked') applyRevocation(inboxes, entry, entry.content.value);
  else if (entry.content?.$case === 'requestChanged')
    applyRequestChange(inboxes, entry, entry.content.value);
  else if (entry.content?.$case === 'approvalFailed')
    inboxes.turns.failApproval(entry.conversation, entry.content.value, entry.atMs);
  else if (entry.content) {
    applyFinalReply(inboxes, entry, entry.content.value);
    applyPost(inboxes, entry, entry.content.value);
  }
}

/** A final reply is also the acknowledgement, even from a replica that has lost its lease. */
function applyFinalReply(
  inboxes: Inboxes,
  { conversation, atMs }: Entry,
  { routing, answers, superseded, session }: Posted,
): void {
  const mailbox = answers && routing && inboxes.find(routing.sender, conversation);
  if (!mailbox) return;
  if (!superseded) {
    const reason = routing.refusal
      ? `Its final reply, ${routing.id}, was rejected.`
      : `Answered by ${routing.id}.`;
    const outcome = { stage: Stage.HANDLED, reason, caused: routing.id };
    // The session counts the turn only if this is what ends it.
    if (inboxes.settle(mailbox, answers.first, answers.last, atMs, outcome) && session)
      inboxes.effects.sessionSaved(mailbox, session, !routing.refusal);
    for (const ordinal of mailbox.deadWithin(answers.first, answers.last)) {
      inboxes.removeDeadLetter(mailbox, ordinal, Stage.HANDLED, atMs, reason);
    }
  }
  // Only the reply's own lease ends. Another replica's stays, because it is still at work.
  if (mailbox.leaseFor(answers)) inboxes.release(mailbox, atMs, 'Its final reply came too late.');
  inboxes.reindex(mailbox);
}

function applyPost(
  inboxes: Inboxes,
  { conversation, ordinal, atMs }: Entry,
  { routing, priority, message, answers, awaitedByTurn, byAgent }: Posted,
): void {
  if (!routing) return;
  const weight = weightOf(message.length);
  const role = routing.askRole;
  for (const to of routing.recipients) {
    const { principal, verdict } = to;
    if (verdict !== Stage.QUEUED && !role) continue;
    const run = {
      first: ordinal,
      last: ordinal,
      priority,
      weight,
      fromMs: atMs,
      untilMs: atMs,
      origin: 0,
    };
    const arrival = role && {
      agent: principal,
      conversation,
      role,
      run,
      size: message.length,
      stage: verdict,
      reason: verdictReason(routing, to),
      author: authorOf(routing),
      isBinding: awaitedByTurn || !!answers,
      channelApproval: routing.channelApproval,
    };
    if (arrival && inboxes.turns.intercept(arrival, atMs)) continue;
    if (verdict !== Stage.QUEUED) continue;
    // A handler is never given its agent's own sends, so a turn must not take one as its next message.
    if (
      principal === routing.sender &&
      byAgent &&
      !role &&
      !routing.cue &&
      inboxes.find(principal, conversation)?.turn
    )
      inboxes.emitReceipts({ agent: principal, conversation }, [run], atMs, {
        stage: Stage.HANDLED,
        reason: 'Its own turn sent it.',
      });
    else inboxes.enqueue(principal, conversation, run, atMs);
  }
}

/** Applies the end of a hold. A released message joins the mailbox under this entry's ordinal. */
function applyRuling(
  inboxes: Inboxes,
  { conversation, ordinal, atMs }: Entry,
  { hold, stage, reason }: Ruling,
): void {
  if (!hold) return;
  const { recipient: agent, priority, size, ordinal: origin, askRole: role, author } = hold;
  const run = {
    first: ordinal,
    last: ordinal,
    priority,
    weight: weightOf(size),
    fromMs: atMs,
    untilMs: atMs,
    origin,
  };
  inboxes.emitReceipts({ agent, conversation }, [{ ...run }], atMs, { stage, reason });
  // A hold does not say whether a turn asked its question, so a released one is always delivered.
  const isBinding = role !== AskRole.QUESTION;
  if (
    role &&
    inboxes.turns.intercept(
      { agent, conversation, role, run, size, stage, reason, author, isBinding },
      atMs,
    )
  )
    return;
  if (stage === Stage.QUEUED) inboxes.enqueue(agent, conversation, run, atMs);
}

/**
 * Withdraws a saga's step. Its lease ends too, or a step that hangs would block its own undo. An agent
 * that decides an approval from within its turn keeps that turn.
 */
function applyRevocation(
  inboxes: Inboxes,
  { conversation, atMs }: Entry,
  { agent, ordinal, reason, approvalOrdinal, decided }: Revoked,
): void {
  const mailbox = inboxes.find(agent, conversation);
  const outcome = { stage: decided ? Stage.HANDLED : Stage.EXPIRED, reason };
  const wasPending = !!mailbox && inboxes.settle(mailbox, ordinal, ordinal, atMs, outcome);
  if (approvalOrdinal && !wasPending && !mailbox?.dead?.has(ordinal))
    amendTrace(inboxes, { agent, conversation }, approvalOrdinal, atMs, outcome);
  if (!mailbox) return;
  inboxes.removeDeadLetter(mailbox, ordinal, Stage.DEAD, atMs, reason);
  const { lease } = mailbox;
  if (!decided && lease && lease.first <= ordinal && ordinal <= lease.last)
    inboxes.release(mailbox, atMs, reason);
  inboxes.reindex(mailbox);
}

/**
 * Ends an approval's request on a channel. One that has not been sent never will be, not even as a
 * retried dead letter, since a reply to it could be taken for the decision of another.
 */
function applyRequestChange(
  inboxes: Inboxes,
  { conversation, atMs }: Entry,
  { request, stage, reason }: RequestChanged,
): void {
  if (!request || !stage) return;
  const { channel: agent, ordinal: own, sentMs } = request;
  const mailbox = inboxes.find(agent, conversation);
  const ordinal = mailbox?.pending.list.find(({ origin }) => origin === own)?.first ?? own;
  const wasPending =
    !!mailbox && inboxes.settle(mailbox, ordinal, ordinal, atMs, { stage, reason });
  const [dead] =
    [...(mailbox?.dead ?? [])].find(([at, { run }]) => (run?.origin || at) === own) ?? [];
  if (mailbox && dead)
    inboxes.removeDeadLetter(mailbox, dead, Stage.DEAD, atMs, 'Its approval has ended.');
  else if (!wasPending && sentMs > 0)
    amendTrace(inboxes, { agent, conversation }, own, atMs, { stage, reason });
  if (mailbox) inboxes.reindex(mailbox);
}

function applyRequeue(
  inboxes: Inboxes,
  { ordinal, atMs }: Entry,
  { agent, conversation, dead, origin }: Requeue,
): void {
  const mailbox = inboxes.find(agent, conversation);
  const run =
    mailbox &&
    inboxes.removeDeadLetter(mailbox, dead, Stage.QUEUED, atMs, 'Retried as a dead letter.');
  if (!run) return;
  inboxes.enqueue(
    agent,
    conversation,
    { ...run, first: ordinal, last: ordinal, fromMs: atMs, untilMs: atMs, origin },
    atMs,
  );
}

/** Adds to the trace of a message that has already left its mailbox. */
function amendTrace(
  inboxes: Inboxes,
  place: Place,
  ordinal: number,
  atMs: number,
  outcome: Outcome,
): void {
  const run = Run.create({ first: ordinal, last: ordinal, fromMs: atMs, untilMs: atMs });
  inboxes.emitReceipts(place, [run], atMs, outcome);
}
