import { conversationOf } from '@waggle/model';
import type {
  CasualtiesRequest,
  CasualtiesResponse,
  Casualty,
  DiscardRequest,
  DiscardResponse,
  Requeue,
} from '@waggle/protocol';
import { EVENTS_PER_STEP } from '../journal.ts';
import { findEntry } from '../ledger/find-entry.ts';
import type { Partition } from '../partition.ts';
import { PageBudget } from './page-budget.ts';

/**
 * Returns one page of dead letters (`Casualty` in the protocol), in each conversation's order. A
 * page is small enough to be discarded in one journal step.
 */
export async function listDeadLetters(
  { state, directory }: Partition,
  { principal, id, withMessages, after }: CasualtiesRequest,
): Promise<CasualtiesResponse> {
  const only = id && { conversation: conversationOf(id), entry: await findEntry(state.ledger, id) };
  const all: { key: string; place: Requeue; deadLetter: Casualty }[] = [];
  for (const { agent, conversation, dead: deadLetters } of state.inboxes.all()) {
    if (!deadLetters || !directory.isOrOwns(principal, agent)) continue;
    for (const [dead, deadLetter] of deadLetters) {
      const origin = deadLetter.run?.origin || dead;
      if (only && (only.conversation !== conversation || only.entry?.ordinal !== origin)) continue;
      const key = `${agent} ${conversation} ${String(origin).padStart(10, '0')}`;
      if (key > after) all.push({ key, place: { agent, conversation, dead, origin }, deadLetter });
    }
  }
  all.sort((a, b) => (a.key < b.key ? -1 : 1));

  const budget = new PageBudget();
  const response: CasualtiesResponse = { casualties: [], next: '' };
  for (const { key, place, deadLetter } of all) {
    const body = withMessages
      ? await state.messageCache.at(place.conversation, place.origin)
      : undefined;
    const message = body ?? new Uint8Array();
    if (!budget.take(message.length + 200 + 3 * deadLetter.reason.length)) return response;
    response.next = key;
    const count = response.casualties.push({ place, casualty: deadLetter, message });
    if (count >= EVENTS_PER_STEP || budget.isLate) return response;
  }
  return { ...response, next: '' };
}

export async function discardDeadLetters(
  { journal }: Partition,
  { places }: DiscardRequest,
): Promise<DiscardResponse> {
  await journal.transact(({ inboxes, record }) => {
    for (const { agent, conversation, dead } of places) {
      const mailbox = inboxes.find(agent, conversation);
      if (!mailbox?.dead?.has(dead)) continue;
      record(mailbox, { $case: 'discarded', value: { ordinal: dead, reason: 'purged' } });
    }
  }, true).committed;
  return {};
}
