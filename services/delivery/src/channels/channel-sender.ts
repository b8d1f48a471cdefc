/**
 * Empties the channels' inboxes in one partition, a message at a time for each conversation.
 *
 * A send is a turn whose lease is stored just before the point of no return. So a lease that a new
 * owner finds is exactly a send whose outcome nobody knows.
 */
import { randomUUID } from 'node:crypto';
import { backoffMs } from '@waggle/async';
import { formatDuration, LIMITS, messageOf } from '@waggle/model';
import type { OwnedPartition } from '@waggle/partitions';
import { type InboxEvent, Stage } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import { EVENTS_PER_STEP } from '../journal.ts';
import type { Partition } from '../partition.ts';
import { writeLetter } from './outgoing-message.ts';
import type { Line } from './channel-connections.ts';
import { SendFailure } from '../../../../libs/channels/contract/src/transport.ts';

const TICK_MS = 250;
/** Longer than any transport takes to give up, so it never lapses under a live owner. */
const TERM_MS = 3_600_000;
/** The breaker paces a channel that is down, so its messages need not wait long once it is back. */
const LONGEST_WAIT_WHEN_DOWN_MS = 5000;

type Change = InboxEvent['change'];

export class Courier {
  private readonly sending = new Map<Mailbox, Promise<void>>();
  private readonly timer: NodeJS.Timeout;
  private isDue = false;
  private stopped = false;

  constructor(
    private readonly partition: Partition,
    private readonly owned: OwnedPartition,
  ) {
    this.timer = setInterval(() => this.tidy(), TICK_MS);
    this.tidy();
  }

  notice(principal: string): void {
    if (!this.partition.lines.has(principal) || this.isDue) return;
    this.isDue = true;
    // Not in the caller's stack, which is in the middle of a change.
    queueMicrotask(this.pump);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.timer);
    for (const line of this.partition.lines.values()) line.forget(this.pump);
    await Promise.all(this.sending.values());
  }

  private readonly pump = (): void => {
    this.isDue = false;
    if (this.stopped || !this.owned.isValid()) return;
    for (const [principal, line] of this.partition.lines) {
      for (const mailbox of (!line.isFetched &&
        this.partition.state.inboxes.byAgent.get(principal)?.ready()) ||
        []) {
        if (this.sending.has(mailbox)) continue;
        if (!line.enter(headFailures(mailbox), this.pump)) {
          // An open breaker chooses among all that wait.
          if (line.breaker.isOpen) continue;
          break;
        }
        const sent = this.send(line, mailbox).catch(this.owned.fail);
        this.sending.set(
          mailbox,
          sent.then(() => {
            this.sending.delete(mailbox);
            line.leave();
            this.notice(principal);
          }),
        );
      }
    }
  };

  /** Ends the sends that an earlier owner left, and expires what has waited too long. */
  private tidy(): void {
    const { lines, state, journal } = this.partition;
    if (lines.size === 0 || !this.owned.isValid()) return;
    journal.transact(({ record, nowMs }) => {
      let room = EVENTS_PER_STEP;
      for (const [principal, line] of lines) {
        for (const mailbox of state.inboxes.byAgent.get(principal)?.mailboxes.values() ?? []) {
          if (this.sending.has(mailbox) || room <= 0) continue;
          const stale = mailbox.pending.list.findLast(
            ({ untilMs }) => untilMs + line.channel.expireAfter < nowMs,
          );
          const change = mailbox.lease
            ? this.failure(
                line,
                mailbox,
                new SendFailure('lost', 'Delivery stopped during the send.'),
              )
            : stale && expiry(line, 1, stale.last);
          if (!change) continue;
          record(mailbox, change);
          room--;
        }
      }
    });
    this.pump();
  }

  private async send(line: Line, mailbox: Mailbox): Promise<void> {
    const { partition, owned } = this;
    const { state, journal } = partition;
    const first = mailbox.pending.after(0)?.ordinal ?? 0;
    const span = { first, last: first, claim: randomUUID() };
    let redacted = '';
    let begun = false;

    // Until it is leased, the message can be expired or fetched from under us.
    const record = (outcome?: Change): Promise<unknown> =>
      journal.transact(({ inboxes, record }) => {
        const isCurrent = (): boolean =>
          inboxes.find(mailbox.agent, mailbox.conversation) === mailbox;
        if (!isCurrent()) return;
        if (outcome?.$case === 'settled' && !begun) return record(mailbox, outcome);
        if (!begun && mailbox.isReady && mailbox.pending.after(0)?.ordinal === first) {
          record(mailbox, { $case: 'leased', value: { ...span, termMs: TERM_MS } }, redacted);
        }
        if (!outcome || !mailbox.leaseFor(span)) return;
        record(mailbox, outcome);
        if (mailbox.lease) record(mailbox, { $case: 'acked', value: {} });
      }).committed;
    const begin = async (): Promise<void> => {
      await record();
      begun = true;
      if (!mailbox.leaseFor(span) || !owned.isValid())
        throw new SendFailure('later', 'It was put off for a hand-over.');
    };

    let outcome: Change;
    try {
      const entry = await state.ledger.entry(mailbox.conversation, first);
      if (!entry || entry.atMs + line.channel.expireAfter < Date.now())
        outcome = expiry(line, first, first);
      else {
        const letter = await writeLetter(
          partition,
          line.channel,
          mailbox.conversation,
          entry,
          mailbox.failuresOf(first) + 1,
        );
        redacted = letter.message.redacted.join();
        await (await line.transport())(letter, begin, owned.signal);
        line.breaker.worked();
        line.status.passed();
        outcome = settled(first, first, Stage.HANDLED, sentText('sent', redacted));
      }
    } catch (error) {
      if (owned.signal.aborted) return;
      const failure =
        error instanceof SendFailure
          ? error
          : new SendFailure(begun ? 'lost' : 'down', messageOf(error));
      this.blame(line, mailbox, failure);
      outcome =
        failure.fault === 'unwanted'
          ? settled(first, first, Stage.REJECTED, failure.message)
          : this.failure(line, mailbox, failure);
    }
    await record(outcome);
  }

  private blame(line: Line, mailbox: Mailbox, failure: SendFailure): void {
    if (failure.fault !== 'down' && failure.fault !== 'lost') return;
    const wasOk = line.status.state === 'ok';
    line.breaker.failed(mailbox.conversation, Date.now());
    line.status.failing(failure);
    // The reason is left out: a server's answer may quote an address.
    if (wasOk)
      this.owned.log.warn(
        { channel: line.channel.handle },
        'cannot send through a channel; `waggle channel list` says why',
      );
  }

  private failure(
    line: Line,
    mailbox: Mailbox,
    { fault, message, retryAfterMs }: SendFailure,
  ): Change {
    const { backoff, maxBackoff } = this.partition.config.delivery;
    const unknown = fault === 'unknown' || (fault === 'lost' && !line.resends);
    const fatal = unknown || fault === 'final';
    const attempt = headFailures(mailbox) + 1;
    const waitMs = backoffMs(
      attempt,
      backoff,
      fault === 'later' || !line.breaker.isOpen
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

function headFailures(mailbox: Mailbox): number {
  return mailbox.failuresOf(mailbox.pending.after(0)?.ordinal ?? 0);
}

export function settled(first: number, last: number, stage: Stage, reason: string): Change {
  return { $case: 'settled', value: { first, last, stage, reason } };
}

export function sentText(how: 'sent' | 'fetched', redacted: string): string {
  return `It was ${how}${redacted && `, with these redacted: ${redacted.replaceAll(',', ', ')}`}.`;
}

function expiry({ channel, isFetched, status }: Line, first: number, last: number): Change {
  const reason = `It was not ${isFetched ? 'fetched' : 'sent'} within ${formatDuration(channel.expireAfter)}. ${status.problem}`;
  return settled(first, last, Stage.EXPIRED, reason.trim().slice(0, LIMITS.reasonLength));
}
