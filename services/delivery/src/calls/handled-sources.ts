import { append } from '@waggle/model';
import type { InboxKey, Receipt, Run } from '@waggle/protocol';
import { Runs } from '../inbox/runs.ts';
import type { HandledGroup } from '../ledger/handled-group.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { DeferredSources, Source } from './merge-in-order.ts';

/**
 * Returns what an agent has handled, as inputs to `mergeInOrder`. Receipts are read only when the
 * merge reaches their messages, and never if those are all before `after` or past retention.
 */
export async function handledSources(
  ledger: Ledger,
  agent: string,
  horizonMs: number,
  after?: InboxKey,
): Promise<DeferredSources[]> {
  const defer = (groups: HandledGroup[]): DeferredSources[] =>
    groups
      .filter(({ times }) => times.untilMs >= horizonMs && times.toMs >= (after?.atMs ?? 0))
      .map((group) => ({
        fromMs: group.times.fromMs,
        async open() {
          const { groups, receipts } = await group.open();
          return [...defer(groups), ...sourcesOf(receipts, horizonMs)];
        },
      }));
  return defer(await ledger.handledBy(agent));
}

function sourcesOf(receipts: Receipt[], horizonMs: number): Source[] {
  const byConversation = new Map<string, Run[]>();
  for (const { conversation, run } of receipts) {
    if (run && run.untilMs >= horizonMs) append(byConversation, conversation, run);
  }
  return Array.from(byConversation, ([conversation, runs]) => ({
    conversation,
    runs: new Runs(runs.sort((a, b) => a.first - b.first)),
    rank: 0,
  }));
}
