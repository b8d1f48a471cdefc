import type { InUseRequest, InUseResponse } from '@waggle/protocol';
import pLimit from 'p-limit';
import type { Partition } from '../partition.ts';

const CONCURRENT_READS = 16;

/** Tells dispatch which idle conversations are still in use, before it lets them expire. */
export async function inUse(
  { state, journal }: Partition,
  { conversations, ofUnknownLifespan }: InUseRequest,
): Promise<InUseResponse> {
  const { sweptBeforeMs } = state;
  const asked = new Set(conversations);
  const withOpenWork = new Set<string>();
  for (const { conversation } of asked.size > 0 ? state.inboxes.all() : [])
    if (asked.has(conversation)) withOpenWork.add(conversation);
  const firsts = await pLimit(CONCURRENT_READS).map(ofUnknownLifespan, (id) =>
    state.ledger.entry(id, 1),
  );
  await journal.settled();
  return {
    sweptBeforeMs,
    withOpenWork: [...withOpenWork],
    // A rejected message does not open its conversation.
    openedByMessage: ofUnknownLifespan.filter((_, i) => firsts[i]?.routing?.refusal === ''),
  };
}
