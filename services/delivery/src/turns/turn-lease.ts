/**
 * The rules for turn leases: claiming, renewing, acknowledging, failing and timing out.
 *
 * A mailbox has at most one lease, so an agent has one turn at a time in each conversation. Nothing
 * here does I/O. Each decision goes to `transaction.record`, which applies it to the inboxes before
 * the next is made, and which the journal then stores. A lease's deadline is only in memory, so a
 * renewal records no event.
 */

import { backoffMs } from '@waggle/async';
import { PAGE_BYTES } from '@waggle/model';
import {
  type Claim,
  type Lease,
  type Priority,
  type SpanUpdate,
  TurnAction,
  type TurnSpan,
} from '@waggle/protocol';
import type { Inboxes } from '../inbox/inboxes.ts';
import type { Mailbox } from '../inbox/mailbox.ts';
import { ordinalsOf } from '../inbox/runs.ts';
import type { Transaction, TurnPolicy } from '../journal.ts';
import type { SteppedTurn } from '../waiting/stepped-turn.ts';

/**
 * A handler that has won a race cannot be told from one that awaits its other waits. If it was at work and
 * its process died, it would otherwise stay parked until the race's loser ended, which may take days.
 */
const RECHECK_MS = 60_000;

export interface LeasedTurn {
  readonly agent: string;
  readonly conversation: string;
  readonly lease: Lease;
  readonly ordinals: number[];
  /** For each of `ordinals`, where the message was sent. That is earlier if it was held or retried. */
  readonly origins: number[];
  readonly attempt: number;
  readonly priority: Priority;
  /** How many more messages wait in the mailbox, behind this turn. */
  readonly behind: number;
  /** Set if the turn has run before, and has steps. */
  readonly stepped: SteppedTurn | undefined;
}

/**
 * Renews, acknowledges, parks, releases or fails a turn. Returns whether the update took effect, now or on
 * an earlier try.
 */
export function updateTurn(transaction: Transaction, update: SpanUpdate): boolean {
  const { agent, conversation, span, action, reason } = update;
  const mailbox = transaction.inboxes.find(agent, conversation);
  const lease = span && mailbox?.leaseFor(span);
  if (!mailbox || !lease) {
    if (action === TurnAction.UNPARK)
      return !!mailbox && !!span && unpark(transaction, mailbox, span, update.leaseMs);
    if (action !== TurnAction.ACK || !span)
      return action === TurnAction.RELEASE || action === TurnAction.PARK;
    // The lease is gone. The acknowledgement still succeeds if the messages are settled, as they
    // are after a first acknowledgement whose reply was lost.
    const open = mailbox?.pending.within(span.first, span.last).length;
    return !open && !mailbox?.deadWithin(span.first, span.last).length;
  }
  const { turn } = mailbox;
  if (action === TurnAction.RENEW || action === TurnAction.UNPARK) {
    // The turn's messages were settled some other way, as by an interrupt, so its holder should
    // stop.
    if (mailbox.pending.within(lease.first, lease.last).length === 0) return false;
    lease.deadlineMs = transaction.nowMs + lease.termMs;
    lease.inherited = update.excused;
  } else if (action === TurnAction.ACK) {
    const through = span.last > lease.last ? Math.min(span.last, turn?.takenThrough ?? 0) : 0;
    transaction.record(mailbox, { $case: 'acked', value: { through, session: update.session } });
  } else if (action === TurnAction.PARK) {
    park(transaction, mailbox, update);
  } else if (action === TurnAction.RELEASE) {
    transaction.record(mailbox, {
      $case: 'released',
      value: { reason: reason || 'It was given back.' },
    });
  } else {
    failTurn(
      transaction,
      mailbox,
      reason || 'The handler failed.',
      action === TurnAction.TERMINATE,
    );
  }
  return true;
}

function park(
  { record, nowMs }: Transaction,
  mailbox: Mailbox,
  { resultsSeen, mayBeWorking }: SpanUpdate,
): void {
  const { turn } = mailbox;
  // A turn that has yet to see a result has something to do now.
  if (!turn?.waits.length || turn.names.length > resultsSeen) {
    record(mailbox, { $case: 'released', value: { reason: 'Its wait has ended.' } });
    return;
  }
  const isRechecked = mayBeWorking && turn.recheckedResults < turn.names.length;
  record(mailbox, { $case: 'parked', value: { recheckMs: isRechecked ? nowMs + RECHECK_MS : 0 } });
}

/** Gives a parked turn back to the claim that parked it, whose handler has turned out to be at work. */
function unpark(
  transaction: Transaction,
  mailbox: Mailbox,
  span: TurnSpan,
  leaseMs: number,
): boolean {
  const { turn } = mailbox;
  if (turn?.parkedBy !== span.claim || turn.first !== span.first) return false;
  const termMs = Math.max(leaseMs, transaction.policy.lease);
  transaction.record(mailbox, {
    $case: 'leased',
    value: { first: turn.first, last: turn.last, claim: span.claim, termMs, forReading: false },
  });
  return true;
}

/** Leases turns for each claim, up to one page of messages in all. */
export function claimTurns(
  transaction: Transaction,
  claims: Claim[],
  repeat: boolean,
): LeasedTurn[][] {
  const existing = claims.map((claim) => (repeat ? leasesOfClaim(transaction, claim) : []));
  // A repeated call gets only the leases from its first try, since those may already fill a page.
  if (existing.some((turns) => turns.length > 0)) return existing;

  let bytesLeft = PAGE_BYTES;
  return claims.map((claim) => {
    const turns: LeasedTurn[] = [];
    for (const mailbox of candidates(transaction.inboxes, claim)) {
      if (turns.length >= claim.turns) break;
      if (debounceLeft(mailbox, claim, transaction.nowMs) > 0) continue;
      const next = nextTurn(mailbox, claim, transaction.policy, bytesLeft);
      if (!next) break;
      bytesLeft -= next.weight;
      const durationMs = claim.leaseMs || transaction.policy.lease;
      const lease = {
        first: next.first,
        last: next.last,
        claim: claim.id,
        termMs: durationMs,
        forReading: claim.conversation !== '',
      };
      transaction.record(mailbox, { $case: 'leased', value: lease });
      turns.push(toLeasedTurn(mailbox, lease));
    }
    return turns;
  });
}

/**
 * Returns how long until the claim's debounce lets a turn start, or 0 if debounce delays nothing.
 */
export function debounceWait(inboxes: Inboxes, claim: Claim, nowMs: number): number {
  let wait = 0;
  for (const mailbox of claim.debounceMs > 0 ? candidates(inboxes, claim) : []) {
    const left = debounceLeft(mailbox, claim, nowMs);
    if (left <= 0) return 0;
    wait = Math.min(wait || left, left);
  }
  return wait;
}

/**
 * Debounce delays a turn until no message has arrived for `debounceMs`, so that a burst becomes one
 * turn. The delay never exceeds ten times that, and a full turn is not delayed.
 */
function debounceLeft(
  { pending, turn }: Mailbox,
  { debounceMs, maxMessages }: Claim,
  nowMs: number,
): number {
  if (debounceMs === 0 || turn || pending.size >= maxMessages) return 0;
  const quietAt = (pending.list.at(-1)?.untilMs ?? 0) + debounceMs;
  return Math.min(quietAt, (pending.list[0]?.fromMs ?? 0) + 10 * debounceMs) - nowMs;
}

/** Ends the backoffs that are over, and at most `limit` of the leases that have run out. */
export function expireLeasesAndBackoffs(transaction: Transaction, limit: number): void {
  const { inboxes, nowMs } = transaction;
  let expired = 0;
  for (const mailbox of inboxes.timed) {
    const { lease } = mailbox;
    if (!lease) {
      if (mailbox.retryAtMs <= nowMs) inboxes.endBackoff(mailbox);
    } else if (lease.deadlineMs <= nowMs && expired++ < limit) {
      if (lease.inherited) {
        const reason = 'Its lease ran out after a hand-over.';
        transaction.record(mailbox, { $case: 'released', value: { reason } });
      } else {
        failTurn(
          transaction,
          mailbox,
          'Its lease ran out: the agent crashed, froze or lost touch.',
          false,
        );
      }
    }
  }
}

/**
 * Gives every lease its full duration again, after a takeover or an outage in which renewals may
 * not have reached this partition.
 */
export function inheritLeases(inboxes: Inboxes, nowMs: number): void {
  for (const { lease } of inboxes.timed) {
    if (!lease) continue;
    lease.deadlineMs = nowMs + lease.termMs;
    lease.inherited = true;
  }
}

function failTurn(
  transaction: Transaction,
  mailbox: Mailbox,
  reason: string,
  terminal: boolean,
): void {
  const { policy, nowMs, random } = transaction;
  const { first = 0, last = 0 } = mailbox.lease ?? {};
  const attempt = mailbox.failuresOf(first) + 1;
  const fatal = terminal || (attempt >= policy.maxAttempts && (first === last || !!mailbox.turn));
  const retryAtMs = fatal
    ? 0
    : nowMs + backoffMs(attempt, policy.backoff, policy.maxBackoff, random);
  transaction.record(mailbox, {
    $case: 'failed',
    value: { reason, fatal, retryAtMs, unknown: false },
  });
}

function candidates(inboxes: Inboxes, { agent, conversation }: Claim): Iterable<Mailbox> {
  if (conversation === '') return inboxes.byAgent.get(agent)?.ready() ?? [];
  const mailbox = inboxes.find(agent, conversation);
  return mailbox?.isReady ? [mailbox] : [];
}

/**
 * Chooses the messages of a mailbox's next turn. A retry repeats the turn that failed, without
 * newer messages. On its last attempt each message goes alone, so that one bad message does not
 * make dead letters of its neighbours. A turn that has steps is never regrouped.
 */
function nextTurn(
  mailbox: Mailbox,
  claim: Claim,
  policy: TurnPolicy,
  bytesLeft: number,
): { first: number; last: number; weight: number } | undefined {
  if (mailbox.turn) {
    const { first, last } = mailbox.turn;
    const weight = mailbox.pending
      .within(first, last)
      .reduce((sum, run) => sum + run.weight * (run.last - run.first + 1), 0);
    return weight > bytesLeft && bytesLeft < PAGE_BYTES ? undefined : { first, last, weight };
  }
  const head = mailbox.pending.after(0);
  if (!head || (head.run.weight > bytesLeft && bytesLeft < PAGE_BYTES)) return undefined;
  const turn = { first: head.ordinal, last: head.ordinal, weight: head.run.weight };
  const regroups = claim.conversation !== '';
  const failures = mailbox.failuresOf(head.ordinal);
  const maxMessages = !regroups && failures + 1 >= policy.maxAttempts ? 1 : claim.maxMessages;
  for (let count = 1; count < maxMessages; count++) {
    const next = mailbox.pending.after(turn.last);
    if (!next || turn.weight + next.run.weight > bytesLeft) break;
    if (!regroups && mailbox.failuresOf(next.ordinal) !== failures) break;
    turn.last = next.ordinal;
    turn.weight += next.run.weight;
  }
  return turn;
}

/** Renews and returns the leases that an earlier try of this claim was given. */
function leasesOfClaim({ inboxes, nowMs }: Transaction, claim: Claim): LeasedTurn[] {
  const turns: LeasedTurn[] = [];
  for (const mailbox of inboxes.byAgent.get(claim.agent)?.mailboxes.values() ?? []) {
    const { lease } = mailbox;
    if (lease?.claim !== claim.id) continue;
    lease.deadlineMs = nowMs + lease.termMs;
    turns.push(toLeasedTurn(mailbox, lease));
  }
  return turns;
}

function toLeasedTurn(mailbox: Mailbox, lease: Lease): LeasedTurn {
  const { agent, conversation, pending } = mailbox;
  const runs = pending.within(lease.first, lease.last);
  const ordinals = ordinalsOf(runs);
  return {
    agent,
    conversation,
    lease,
    ordinals,
    origins: runs.some(({ origin }) => origin > 0)
      ? runs.flatMap((run) => run.origin || ordinalsOf([run]))
      : ordinals,
    behind: pending.size - ordinals.length,
    attempt: mailbox.failuresOf(lease.first) + 1,
    priority: pending.priority,
    stepped: mailbox.turn,
  };
}
