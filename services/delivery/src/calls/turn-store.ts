/** The reads of sessions, steps and waiting turns. */

import { handleOf, leaseLost, PAGE_BYTES } from '@waggle/model';
import {
  type OpenWait,
  type ReadStepsResponse,
  type SessionRequest,
  type SessionResponse,
  StepKind,
  type StepsRequest,
  type StepsResponse,
  type WaitingRequest,
  type WaitingResponse,
} from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import type { Partition } from '../partition.ts';
import { causeOf } from '../turns/turn-writes.ts';
import { StepReader, toWait } from '../waiting/step-reader.ts';
import { PageBudget } from './page-budget.ts';

export const WAITS_SHOWN = 20;
/** The most that a wait takes in an answer. */
export const WAIT_BYTES = 750;

/** Returns one page of a turn's results. The last page has its open waits. */
export async function readSteps(
  partition: Partition,
  { agent, conversation, span, offset }: StepsRequest,
): Promise<StepsResponse> {
  const mailbox = partition.state.inboxes.find(agent, conversation);
  if (!span || !mailbox?.leaseFor(span)) throw leaseLost();
  const page: ReadStepsResponse = { results: [], waits: [] };
  const { turn } = mailbox;
  if (!turn) return { page, next: 0 };
  const reader = new StepReader(partition, { agent, conversation }, turn);
  const budget = new PageBudget();
  let at = offset;
  // The waits are taken with no pause after the log's end, so none is missing from both.
  while (at < turn.log.length) {
    for await (const { step, next } of reader.records(at)) {
      if (step.kind) {
        const { result, bytes } = await reader.result(step, span.claim);
        if (!budget.take(bytes)) return { page, next: at };
        page.results.push(result);
      }
      at = next;
      if (budget.isLate) return { page, next: at };
    }
  }
  const waits = turn.waits.filter(({ messageId, ordinal }) => !messageId || ordinal > 0);
  if (!budget.take(WAIT_BYTES * waits.length)) return { page, next: at };
  return { page: { ...page, waits: waits.map(toWait) }, next: 0 };
}

export async function readSession(
  { state: { sessions } }: Partition,
  request: SessionRequest,
): Promise<SessionResponse> {
  const { known, offset } = request;
  const version = await sessions.version(request);
  if (version.length === 0 || (known?.length === version.length && known.crc32 === version.crc32))
    return { version, data: new Uint8Array() };
  const stored = await sessions.read(request);
  return { version: stored.version, data: stored.data.subarray(offset, offset + PAGE_BYTES) };
}

/** Lists the waiting turns of a principal and its agents, and those that wait for its decision. */
export async function listWaiting(
  partition: Partition,
  { principal, limit, onlyApprovals }: WaitingRequest,
): Promise<WaitingResponse> {
  const { state, directory } = partition;
  const isToDecide = ({ kind, recipient, ordinal, isHeld }: OpenWait): boolean =>
    kind === StepKind.APPROVE && recipient === principal && ordinal > 0 && !isHeld;
  const found: { mailbox: Mailbox; waits: OpenWait[]; isOwn: boolean }[] = [];
  for (const mailbox of state.inboxes.turns.mailboxes) {
    const isOwn = directory.isOrOwns(principal, mailbox.agent);
    const all = mailbox.turn?.waits ?? [];
    const waits = isOwn && !onlyApprovals ? all : all.filter(isToDecide);
    if (waits.length > 0) found.push({ mailbox, waits, isOwn });
  }
  found.sort((a, b) => (a.waits[0]?.sinceMs ?? 0) - (b.waits[0]?.sinceMs ?? 0));
  const budget = new PageBudget();
  const shown = found
    .slice(0, limit)
    .filter(({ waits }) => budget.take(WAIT_BYTES * Math.min(waits.length, WAITS_SHOWN)));
  const turns = await Promise.all(
    shown.map(async ({ mailbox: { agent, conversation, turn }, waits, isOwn }) => ({
      agent: handleOf(agent),
      conversationId: isOwn ? conversation : '',
      parked: !!turn?.parked,
      waits: waits.slice(0, WAITS_SHOWN).map(toWait),
      messageId: isOwn
        ? (await causeOf(partition, { agent, conversation }, turn?.first ?? 0)).id
        : '',
    })),
  );
  return { list: { turns, total: found.length } };
}
