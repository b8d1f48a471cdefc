import {
  append,
  conversationOf,
  handleOf,
  isQuestion,
  PAGE_BYTES,
  verdictReason,
} from '@waggle/model';
import {
  type Addressee,
  AskRole,
  type FindRequest,
  FindResponse,
  type OpenWait,
  type Receipt,
  type RecipientTrace,
  Stage,
  type TraceEvent,
} from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import { findEntry } from '../ledger/find-entry.ts';
import { withRulings } from '../ledger/with-rulings.ts';
import type { Partition } from '../partition.ts';
import { causeOf } from '../turns/turn-writes.ts';
import { toWait } from '../waiting/step-reader.ts';
import { responsesTo } from './answer.ts';
import { WAIT_BYTES, WAITS_SHOWN } from './turn-store.ts';

const MAX_CAUSED = 5000;
const CAUSED_BYTES = 42;

/** Finds a message by its id, or with `trace` what became of it. The gateway checks access. */
export async function find(
  partition: Partition,
  { id, trace }: FindRequest,
): Promise<FindResponse> {
  const { state, config } = partition;
  const conversation = conversationOf(id);
  const entry = await findEntry(state.ledger, id);
  if (!entry?.routing) return FindResponse.create();
  if (!trace) {
    const kept = entry.atMs >= Date.now() - config.retention;
    const message =
      (kept && (await state.messageCache.of(conversation, entry))) || new Uint8Array();
    return {
      ...FindResponse.create(),
      entry: await withRulings(state.ledger, conversation, entry),
      message,
    };
  }

  const { routing } = entry;
  const { recipients } = routing;
  const byAgent = new Map<string, Receipt[]>();
  const caused = new Set<string>();
  for (const receipt of await state.ledger.receiptsFor(conversation, entry.ordinal)) {
    if (receipt.stage) append(byAgent, receipt.agent, receipt);
    // Anyone can name any turn as the cause of a send, but only a recipient had one of this message.
    if (receipt.caused && recipients.some(({ principal }) => principal === receipt.agent))
      caused.add(receipt.caused);
  }
  if (isQuestion(routing.askRole))
    for (const response of await responsesTo(state.ledger, conversation, entry))
      caused.add(response.routing?.id ?? '');
  if (routing.askRole === AskRole.APPROVAL && routing.channelApproval)
    caused.add(routing.channelApproval.requestId);
  const causedIds = [...caused].slice(0, MAX_CAUSED);
  const room = (PAGE_BYTES - CAUSED_BYTES * causedIds.length) / recipients.length;
  const traces = recipients.map((to) => {
    const waits = waitsOn(state.inboxes.find(to.principal, conversation), entry.ordinal);
    const shown = waits.slice(0, Math.min(WAITS_SHOWN, room / 2 / WAIT_BYTES)).map(toWait);
    const left = room - WAIT_BYTES * shown.length;
    const trace = traceOf(
      to,
      entry.atMs,
      verdictReason(routing, to),
      byAgent.get(to.principal) ?? [],
      left,
    );
    return { ...trace, waits: shown, waitCount: waits.length };
  });
  const answered = routing.answersFrom || routing.answers;
  const causeId =
    routing.cause?.id ||
    (answered
      ? (await causeOf(partition, { agent: routing.sender, conversation }, answered)).id
      : '');
  return { entry, message: new Uint8Array(), traces, caused: causedIds, causeId };
}

/** The open waits of the turn that has the message at this ordinal. */
function waitsOn(mailbox: Mailbox | undefined, ordinal: number): OpenWait[] {
  const turn = mailbox?.turn;
  if (!turn) return [];
  const runs = mailbox.pending.within(turn.first, turn.takenThrough);
  const has = runs.some(({ first, last, origin }) =>
    origin ? origin === ordinal : first <= ordinal && ordinal <= last,
  );
  return has ? turn.waits : [];
}

function traceOf(
  { principal, verdict }: Addressee,
  atMs: number,
  why: string,
  receipts: Receipt[],
  room: number,
): Omit<RecipientTrace, 'waits' | 'waitCount'> {
  const all: TraceEvent[] = [
    { stage: Stage.ACCEPTED, atMs, reason: '' },
    { stage: verdict, atMs, reason: why },
    ...receipts,
  ];
  // The traces of a thousand recipients, each with long failure reasons, would not fit in one
  // answer. Only each recipient's newest events are kept.
  const events: TraceEvent[] = [];
  let left = room - 100;
  for (const { stage, atMs, reason } of all.toReversed()) {
    const event = { stage, atMs, reason: reason.slice(0, room / 10) };
    left -= 20 + Buffer.byteLength(event.reason) * (events.length === 0 ? 2 : 1);
    if (left < 0 && events.length > 0) break;
    events.unshift(event);
  }
  const { stage = verdict, reason = '' } = events.at(-1) ?? {};
  const attempts = receipts.findLast(({ attempt }) => attempt > 0)?.attempt ?? 0;
  const redacted = receipts.findLast((receipt) => receipt.redacted)?.redacted.split(',') ?? [];
  return { handle: handleOf(principal), stage, reason, attempts, events, redacted };
}
