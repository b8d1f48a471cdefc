/**
 * Returns replies to a caller that fetches them from a channel. They are read from the log, so
 * asking again gives them again.
 */
import { MAX_EVENT_BYTES } from '@waggle/api';
import { SendFailure } from '@waggle/channels/contract';
import { noSuchMessage } from '@waggle/model';
import {
  type CollectRequest,
  type CollectResponse,
  type IndexEntry,
  Message,
  Stage,
} from '@waggle/protocol';
import { findEntry } from '../ledger/find-entry.ts';
import { withRulings } from '../ledger/with-rulings.ts';
import type { Partition } from '../partition.ts';
import { reportSending } from './approval-reporter.ts';
import { sentText, settled } from './channel-sender.ts';
import { buildOutgoingMessage } from './outgoing-message.ts';

const MOST_MESSAGES = 50;
/** How many entries after the caller's message are searched. */
const MOST_ENTRIES_SEARCHED = 10_000;

export async function collect(
  partition: Partition,
  request: CollectRequest,
): Promise<CollectResponse> {
  const { journal, connections } = partition;
  const { channel, conversation } = request;
  const connection = connections.get(channel);
  const messages: string[] = [];
  if (!connection) return { messages };

  const settle = (ordinal: number, stage: Stage, reason: string, redacted = ''): void => {
    if (!connection.isFetched) return;
    journal.transact(({ inboxes, record }) => {
      const mailbox = inboxes.find(channel, conversation);
      const at = mailbox?.pending.list.find(({ origin }) => origin === ordinal)?.first ?? ordinal;
      if (!mailbox?.pending.within(at, at).length) return;
      if (stage !== Stage.DEAD) return record(mailbox, settled(at, at, stage, reason), redacted);
      record(mailbox, {
        $case: 'leased',
        value: { first: at, last: at, claim: '', termMs: 0, forReading: false },
      });
      record(mailbox, {
        $case: 'failed',
        value: { reason, fatal: true, unknown: false, retryAtMs: 0 },
      });
    });
  };
  let bytesLeft = MAX_EVENT_BYTES;
  for await (const entry of requestedEntries(partition, request)) {
    try {
      const { message } = await buildOutgoingMessage(
        partition,
        connection.channel,
        conversation,
        entry,
        1,
      );
      const json = JSON.stringify(message);
      const bytes = Buffer.byteLength(json);
      if (bytes > MAX_EVENT_BYTES)
        throw new SendFailure('final', 'It is too large to be fetched. A webhook can take it.');
      bytesLeft -= bytes;
      if (bytesLeft < 0 || messages.length === MOST_MESSAGES) break;
      await reportSending(partition, entry, Stage.IN_PROGRESS);
      messages.push(json);
      if (connection.isFetched) connection.tracker.recordMessage();
      settle(
        entry.ordinal,
        Stage.HANDLED,
        sentText('fetched', message.redacted.join()),
        message.redacted.join(),
      );
    } catch (error) {
      if (!(error instanceof SendFailure)) throw error;
      settle(
        entry.ordinal,
        error.fault === 'unwanted' ? Stage.REJECTED : Stage.DEAD,
        error.message,
      );
    }
  }
  return { messages };
}

/**
 * Without `after`, yields what is pending for the channel. With it, yields what the channel was
 * sent after that message, or only the replies to that message if `answering` is set.
 */
async function* requestedEntries(
  { state }: Partition,
  { channel, conversation, after, answering }: CollectRequest,
): AsyncGenerator<IndexEntry> {
  const { ledger, inboxes, messageCache } = state;
  if (!after) {
    const pending = inboxes.find(channel, conversation)?.pending;
    for (let next = pending?.after(0); next; next = pending?.after(next.ordinal)) {
      const entry = await ledger.entry(conversation, next.run.origin || next.ordinal);
      if (entry) yield entry;
    }
    return;
  }
  const start = after.startsWith(`${conversation}-`) ? await findEntry(ledger, after) : undefined;
  // The caller's own message may still be on its way through dispatch.
  if (!start && !answering) throw noSuchMessage(after);
  for (
    let ordinal = (start?.ordinal ?? 0) + 1;
    start && ordinal < start.ordinal + MOST_ENTRIES_SEARCHED;
    ordinal++
  ) {
    const entry = await ledger.entry(conversation, ordinal);
    if (!entry) return;
    const { routing } = await withRulings(ledger, conversation, entry);
    if (
      !routing?.recipients.some(
        ({ principal, verdict }) => principal === channel && verdict === Stage.QUEUED,
      )
    )
      continue;
    if (!answering) yield entry;
    else if (routing.answers >= start.ordinal) return yield entry;
    else if (routing.answers === 0) {
      const parent = Message.decode(
        (await messageCache.of(conversation, entry)) ?? new Uint8Array(),
      ).refs.at(-1);
      if ((parent ?? after) === after) yield entry;
    }
  }
}
