/** The outbound logs are the audit log. They are read from the end, and only as far back as is needed. */

import {
  lastSequence,
  outboundLog,
  pack,
  readRange,
  type StoredRecord,
  sequenceBefore,
} from '@waggle/bus';
import {
  authorOf,
  checkLimit,
  conversationOf,
  FULL_TRUST,
  handleOf,
  hasCode,
  OPERATOR,
  parsePeer,
  partitionOf,
  verdictReason,
} from '@waggle/model';
import {
  type AuditRecord,
  type AuditRequest,
  type AuditResponse,
  type Entry,
  Ground,
  type Principal,
  Role,
  Stage,
} from '@waggle/protocol';
import pLimit from 'p-limit';
import { requireOwner } from '../access/authorize.ts';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';
import { entriesOf } from '../messages/outbound-entries.ts';

const MAX_RECORDS = 10_000;
const RECORDS_PER_READ = 128;

type Line = { record: AuditRecord; parties: string[] };

export async function* audit(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'dispatch'>,
  caller: Principal,
  request: AuditRequest,
  signal: AbortSignal,
): AsyncGenerator<AuditResponse> {
  const { bus, directory, dispatch } = deps;
  requireOwner(caller, 'read the audit');
  checkLimit('The audit', request.limit, MAX_RECORDS, 'records', 'Ask for fewer.');
  const { sinceMs, verdict } = request;
  const limit = request.limit || 100;
  const handle = request.handle && parsePeer(request.handle);
  const wanted = ({ record, parties }: Line): boolean =>
    record.atMs >= sinceMs &&
    (!verdict || record.verdict === verdict) &&
    (!handle || record.sender === handle || record.recipient === handle) &&
    (caller.id === OPERATOR || parties.some((party) => directory.isOrOwns(caller.id, party)));
  const recordsIn = (stored: StoredRecord): AuditRecord[] =>
    entriesOf(stored)
      .flatMap(linesOf)
      .filter(wanted)
      .map(({ record }) => record);

  const found = await everyPartition(deps, async (partition) => {
    const { stream } = outboundLog(partition);
    await dispatch.sync(partition, {}, { withinMs: 0 }).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
    });
    const floor = await sequenceBefore(bus, stream, sinceMs);
    let records: AuditRecord[] = [];
    for (
      let end = await lastSequence(bus, stream);
      end > floor && records.length < limit;
      end -= RECORDS_PER_READ
    ) {
      signal.throwIfAborted();
      let earlier: AuditRecord[] = [];
      for await (const page of readRange(bus, stream, Math.max(floor, end - RECORDS_PER_READ), end))
        earlier = earlier.concat(page.flatMap(recordsIn)).slice(-limit);
      records = earlier.concat(records);
    }
    return records;
  });
  const lookUps = pLimit(16);
  const latest = found
    .flat()
    .sort((a, b) => a.atMs - b.atMs)
    .slice(-limit);
  for (const records of pack(latest, () => 1, 500)) {
    await Promise.all(records.map((record) => lookUps(() => addRedactions(deps, record))));
    yield { records };
  }
}

/**
 * Adds what was redacted on a channel. That happens after the verdict, so it is read from the
 * receipts.
 */
async function addRedactions(
  { bus, directory, delivery }: Pick<Dependencies, 'bus' | 'delivery' | 'directory'>,
  record: AuditRecord,
): Promise<void> {
  const { id, recipient, verdict } = record;
  if (verdict !== Stage.QUEUED || directory.lastHolderOf(recipient)?.role !== Role.ADAPTER) return;
  const { traces } = await delivery.find(partitionOf(conversationOf(id), bus.partitions), {
    id,
    trace: true,
  });
  record.redacted = traces.find(({ handle }) => handle === recipient)?.redacted ?? [];
}

function linesOf({ atMs, content }: Entry): Line[] {
  if (content?.$case === 'ruled' && content.value.hold) {
    const { hold, stage: verdict, reason } = content.value;
    const { id, author: sender, recipient } = hold;
    const record = {
      id,
      atMs,
      sender,
      recipient: handleOf(recipient),
      verdict,
      ground: Ground.UNSPECIFIED,
      reason,
      trust: undefined,
      redacted: [],
    };
    return [{ record, parties: [hold.sender, recipient] }];
  }
  const routing = content?.$case === 'posted' && content.value.routing;
  if (!routing) return [];
  const { id, refusal, trust = refusal ? undefined : FULL_TRUST } = routing;
  return routing.recipients.map((to) => ({
    parties: [routing.sender, to.principal],
    record: {
      id,
      atMs,
      sender: authorOf(routing),
      recipient: handleOf(to.principal),
      verdict: to.verdict,
      ground: to.ground,
      reason: verdictReason(routing, to),
      trust,
      redacted: [],
    },
  }));
}
