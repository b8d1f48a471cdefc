import { append, conversationOf, handleOf, PAGE_BYTES, verdictReason } from '@waggle/model';
import {
  type Addressee,
  type FindRequest,
  FindResponse,
  type Receipt,
  type RecipientTrace,
  Stage,
  type TraceEvent,
} from '@waggle/protocol';
import { findEntry } from '../ledger/find-entry.ts';
import { withRulings } from '../ledger/with-rulings.ts';
import type { Partition } from '../partition.ts';

/** Finds a message by its id, or with `trace` what became of it. The gateway checks access. */
export async function find(
  { state, config }: Partition,
  { id, trace }: FindRequest,
): Promise<FindResponse> {
  const conversation = conversationOf(id);
  const entry = await findEntry(state.ledger, id);
  if (!entry?.routing) return FindResponse.create();
  if (!trace) {
    const kept = entry.atMs >= Date.now() - config.retention;
    const message =
      (kept && (await state.messageCache.of(conversation, entry))) || new Uint8Array();
    return { entry: await withRulings(state.ledger, conversation, entry), message, traces: [] };
  }

  const { routing } = entry;
  const { recipients } = routing;
  const byAgent = new Map<string, Receipt[]>();
  for (const receipt of await state.ledger.receiptsFor(conversation, entry.ordinal)) {
    append(byAgent, receipt.agent, receipt);
  }
  const room = PAGE_BYTES / recipients.length;
  const traces = recipients.map((to) =>
    traceOf(to, entry.atMs, verdictReason(routing, to), byAgent.get(to.principal) ?? [], room),
  );
  return { entry, message: new Uint8Array(), traces };
}

function traceOf(
  { principal, verdict }: Addressee,
  atMs: number,
  why: string,
  receipts: Receipt[],
  room: number,
): RecipientTrace {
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
