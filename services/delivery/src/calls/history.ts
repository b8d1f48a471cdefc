import { isVisibleTo } from '@waggle/directory';
import type { HistoryRequest, HistoryResponse, IndexEntry } from '@waggle/protocol';
import { pageOf } from '../ledger/subjects.ts';
import { withRulings } from '../ledger/with-rulings.ts';
import type { Partition } from '../partition.ts';
import { StepReader } from '../waiting/step-reader.ts';
import { PageBudget } from './page-budget.ts';

/** Returns one page of a conversation. The gateway has checked that the viewer may read it. */
export async function history(
  partition: Partition,
  { conversation, viewer, first, last, tail, othersBefore, described, forTurn }: HistoryRequest,
): Promise<HistoryResponse> {
  const { state, config, directory } = partition;
  const turn = forTurn ? state.inboxes.find(viewer, conversation)?.turn : undefined;
  if (turn?.first === othersBefore)
    return firstSeen(new StepReader(partition, { agent: viewer, conversation }, turn), first);
  const horizon = Date.now() - config.retention;

  const inRange = ({ ordinal, atMs, routing }: IndexEntry): boolean =>
    ordinal >= first &&
    ordinal <= last &&
    atMs >= horizon &&
    (othersBefore === 0 || ordinal < othersBefore || routing?.sender === viewer);
  const read = async (page: number): Promise<IndexEntry[]> => {
    const entries = (await state.ledger.page(conversation, page)).filter(inRange);
    const ruled = await Promise.all(
      entries.map((entry) => withRulings(state.ledger, conversation, entry)),
    );
    return ruled.filter(({ routing }) => routing && isVisibleTo(directory, routing, viewer));
  };
  const selected =
    described &&
    (await state.tails.load(conversation, described, {
      viewer,
      othersBefore,
      last,
      limit: tail,
      horizonMs: horizon,
      isVisible: (audience) => isVisibleTo(directory, audience, viewer),
    }));
  // For a turn, a `tail` of 0 asks for no messages.
  const numbers =
    selected || (described && tail === 0)
      ? []
      : (await state.ledger.pageNumbers(conversation)).filter(
          (page) => page >= pageOf(first) && page <= pageOf(last),
        );

  let entries: IndexEntry[] = [];
  if (selected) {
    const found = await Promise.all(
      selected.map((ordinal) => state.ledger.entry(conversation, ordinal)),
    );
    entries = found.filter((entry) => entry !== undefined);
  } else if (tail > 0) {
    for (let page = numbers.pop(); page !== undefined; page = numbers.pop()) {
      entries.unshift(...(await read(page)));
      if (entries.length >= tail) break;
    }
    entries = entries.slice(-tail);
    numbers.length = 0;
  }

  const budget = new PageBudget();
  const messages: Uint8Array[] = [];
  const ordinals: number[] = [];
  for (;;) {
    for (const entry of entries) {
      const { ordinal } = entry;
      const message = await state.messageCache.of(conversation, entry);
      if (message) {
        if (!budget.take(message.length)) return { messages, ordinals, next: ordinal };
        messages.push(message);
        ordinals.push(ordinal);
      }
      if (budget.isLate) return { messages, ordinals, next: ordinal + 1 };
    }
    const page = numbers.shift();
    if (page === undefined) return { messages, ordinals, next: 0 };
    entries = await read(page);
  }
}

/** One page of the history that a turn with steps was first given, from an ordinal on. */
async function firstSeen(reader: StepReader, first: number): Promise<HistoryResponse> {
  const budget = new PageBudget();
  const response: HistoryResponse = { messages: [], ordinals: [], next: 0 };
  for (const ordinal of reader.turn.historyOrdinals) {
    const message = ordinal >= first && (await reader.historyMessage(ordinal));
    if (!message) continue;
    if (!budget.take(message.length)) return { ...response, next: ordinal };
    response.messages.push(message);
    response.ordinals.push(ordinal);
  }
  return response;
}
