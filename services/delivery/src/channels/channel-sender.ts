/**
 * Sends what waits in the channels' inboxes in one partition, one message at a time for each
 * conversation.
 *
 * A send is a turn whose lease is stored just before the step that cannot be taken back. So a lease
 * that a new owner finds is exactly a send whose outcome nobody knows.
 */

import { randomUUID } from 'node:crypto';
import { backoffMs } from '@waggle/async';
import { SendFailure } from '@waggle/channels/contract';
import { formatDuration, LIMITS, messageOf } from '@waggle/model';
import type { OwnedPartition } from '@waggle/partitions';
import { type InboxEvent, type IndexEntry, Stage, TurnAcked } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import { EVENTS_PER_STEP } from '../journal.ts';
import type { Partition } from '../partition.ts';
import { reportSending } from './approval-reporter.ts';
import type { ChannelConnection } from './channel-connections.ts';
import { buildOutgoingMessage } from './outgoing-message.ts';

const TICK_MS = 250;
/**
 * Longer than any transport takes to give up, so that a send's lease never lapses while its owner
 * is alive.
 */
const LEASE_MS = 3_600_000;
/** The breaker paces a channel that is down, so its messages need not wait long once it is back. */
const LONGEST_WAIT_WHEN_DOWN_MS = 5000;

type Change = InboxEvent['change'];

export class ChannelSender {
  private readonly sending = new Map<Mailbox, Promise<void>>();
  private readonly timer: NodeJS.Timeout;
  private isScheduled = false;
  private stopped = false;

  constructor(
    private readonly partition: Partition,
    private readonly owned: OwnedPartition,
  ) {
    this.timer = setInterval(() => this.sweep(), TICK_MS);
    this.sweep();
  }

  /** Called when a principal's inbox has new work. */
  notice(principal: string): void {
    if (!this.partition.connections.has(principal) || this.isScheduled) return;
    this.isScheduled = true;
    // Deferred, because the caller is in the middle of changing the inboxes.
    queueMicrotask(this.startSends);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.timer);
    for (const connection of this.partition.connections.values())
      connection.stopWaiting(this.startSends);
    await Promise.all(this.sending.values());
  }

  private readonly startSends = (): void => {
    this.isScheduled = false;
    if (this.stopped || !this.owned.isValid()) return;
    for (const [principal, connection] of this.partition.connections) {
      for (const mailbox of (!connection.isFetched &&
        this.partition.state.inboxes.byAgent.get(principal)?.ready()) ||
        []) {
        if (this.sending.has(mailbox)) continue;
        if (!connection.tryAcquire(headFailures(mailbox), this.startSends)) {
          // An open breaker picks its probe from all waiting mailboxes, so it has to see each one.
          if (connection.breaker.isOpen) continue;
          break;
        }
        const sent = this.send(connection, mailbox).catch(this.owned.fail);
        this.sending.set(
          mailbox,
          sent.then(() => {
            this.sending.delete(mailbox);
            connection.release();
            this.notice(principal);
          }),
        );
      }
    }
  };

  /** Ends the sends that an earlier owner left, and expires what has waited too long. */
  private sweep(): void {
    const { connections, state, journal } = this.partition;
    if (connections.size === 0 || !this.owned.isValid()) return;
    journal.transact(({ record, nowMs }) => {
      let eventsLeft = EVENTS_PER_STEP;
      for (const [principal, connection] of connections) {
        for (const mailbox of state.inboxes.byAgent.get(principal)?.mailboxes.values() ?? []) {
          if (this.sending.has(mailbox) || eventsLeft <= 0) continue;
          const stale = mailbox.pending.list.findLast(
            ({ untilMs }) => untilMs + connection.channel.expireAfter < nowMs,
          );
          const change = mailbox.lease
            ? this.failure(
                connection,
                mailbox,
                new SendFailure('lost', 'Delivery stopped during the send.'),
              )
            : stale && expiry(connection, 1, stale.last);
          if (!change) continue;
          record(mailbox, change);
          eventsLeft--;
        }
      }
    });
    this.startSends();
  }

  private async send(connection: ChannelConnection, mailbox: Mailbox): Promise<void> {
    const { partition, owned } = this;
    const { state, journal } = partition;
    const first = mailbox.pending.after(0)?.ordinal ?? 0;
    const span = { first, last: first, claim: randomUUID() };
    let redacted = '';
    let begun = false;
    let original: IndexEntry | undefined;

    // Stores the lease if there is none yet, and then the outcome. Until the message is leased it
    // can be expired or fetched by someone else, so each step checks that it is still first in the
    // mailbox.
    const record = (outcome?: Change): Promise<unknown> =>
      journal.transact(({ inboxes, record }) => {
        const isCurrent = (): boolean =>
          inboxes.find(mailbox.agent, mailbox.conversation) === mailbox;
        if (!isCurrent()) return;
        if (outcome?.$case === 'settled' && !begun) return record(mailbox, outcome);
        if (!begun && mailbox.isReady && mailbox.pending.after(0)?.ordinal === first) {
          record(
            mailbox,
            { $case: 'leased', value: { ...span, termMs: LEASE_MS, forReading: false } },
            redacted,
          );
        }
        if (!outcome || !mailbox.leaseFor(span)) return;
        record(mailbox, outcome);
        if (mailbox.lease) record(mailbox, { $case: 'acked', value: TurnAcked.create() });
      }).committed;
    const begin = async (): Promise<void> => {
      if (original) await reportSending(partition, original, Stage.IN_PROGRESS);
      await record();
      begun = true;
      if (!mailbox.leaseFor(span) || !owned.isValid())
        throw new SendFailure('later', 'It was put off for a hand-over.');
    };

    let outcome: Change;
    try {
      const entry = await state.ledger.entry(mailbox.conversation, first);
      if (!entry || entry.atMs + connection.channel.expireAfter < Date.now())
        outcome = expiry(connection, first, first);
      else {
        original = entry.origin
          ? await state.ledger.entry(mailbox.conversation, entry.origin)
          : entry;
        const outgoing = await buildOutgoingMessage(
          partition,
          connection.channel,
          mailbox.conversation,
          entry,
          mailbox.failuresOf(first) + 1,
        );
        redacted = outgoing.message.redacted.join();
        await (await connection.transport())(outgoing, begin, owned.signal);
        connection.breaker.worked();
        connection.tracker.recordMessage();
        outcome = settled(first, first, Stage.HANDLED, sentText('sent', redacted));
      }
    } catch (error) {
      if (owned.signal.aborted) return;
      const failure =
        error instanceof SendFailure
          ? error
          : new SendFailure(begun ? 'lost' : 'down', messageOf(error));
      this.recordChannelFailure(connection, mailbox, failure);
      if (original && begun && (failure.fault === 'down' || failure.fault === 'later'))
        await reportSending(partition, original, Stage.QUEUED);
      outcome =
        failure.fault === 'unwanted'
          ? settled(first, first, Stage.REJECTED, failure.message)
          : this.failure(connection, mailbox, failure);
    }
    await record(outcome);
  }

  /**
   * Counts a failure against the channel's breaker and health, unless only the message was at
   * fault.
   */
  private recordChannelFailure(
    connection: ChannelConnection,
    mailbox: Mailbox,
    failure: SendFailure,
  ): void {
    if (failure.fault !== 'down' && failure.fault !== 'lost') return;
    const wasOk = connection.tracker.state === 'ok';
    connection.breaker.failed(mailbox.conversation, Date.now());
    connection.tracker.failing(failure);
    // The reason is left out: a server's answer may quote an address.
    if (wasOk)
      this.owned.log.warn(
        { channel: connection.channel.handle },
        'cannot send through a channel; `waggle channel list` says why',
      );
  }

  private failure(
    connection: ChannelConnection,
    mailbox: Mailbox,
    { fault, message, retryAfterMs }: SendFailure,
  ): Change {
    const { backoff, maxBackoff } = this.partition.config.delivery;
    const unknown = fault === 'unknown' || (fault === 'lost' && !connection.resends);
    const fatal = unknown || fault === 'final';
    const attempt = headFailures(mailbox) + 1;
    const waitMs = backoffMs(
      attempt,
      backoff,
      fault === 'later' || !connection.breaker.isOpen
        ? maxBackoff
        : Math.min(maxBackoff, LONGEST_WAIT_WHEN_DOWN_MS),
    );
    const reason = `${unknown ? 'It may or may not have been sent. ' : ''}${message}`.slice(
      0,
      LIMITS.reasonLength,
    );
    return {
      $case: 'failed',
      value: {
        reason,
        fatal,
        unknown,
        retryAtMs: fatal ? 0 : Date.now() + Math.max(waitMs, retryAfterMs),
      },
    };
  }
}

/** How often the first message in the mailbox has failed. */
function headFailures(mailbox: Mailbox): number {
  return mailbox.failuresOf(mailbox.pending.after(0)?.ordinal ?? 0);
}

export function settled(first: number, last: number, stage: Stage, reason: string): Change {
  return { $case: 'settled', value: { first, last, stage, reason, wasRead: false } };
}

export function sentText(how: 'sent' | 'fetched', redacted: string): string {
  return `It was ${how}${redacted && `, with these redacted: ${redacted.replaceAll(',', ', ')}`}.`;
}

function expiry(
  { channel, isFetched, tracker }: ChannelConnection,
  first: number,
  last: number,
): Change {
  const reason = `It was not ${isFetched ? 'fetched' : 'sent'} within ${formatDuration(channel.expireAfter)}. ${tracker.problem}`;
  return settled(first, last, Stage.EXPIRED, reason.trim().slice(0, LIMITS.reasonLength));
}
