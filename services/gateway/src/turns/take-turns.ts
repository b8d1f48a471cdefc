import { compareKeys, PAGE_BYTES, partitionOf } from '@waggle/model';
import {
  type Candidate,
  InboxKey,
  type Principal,
  type TakeTurnsRequest,
  type TakeTurnsResponse,
  type Turn,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';
import { decodeTurn } from './turn-exchange.ts';
import { releaseTurns } from './update-turns.ts';

/** As many of the lightest messages as fit in a page. */
const MAX_MESSAGES = PAGE_BYTES / 4096;
const MAX_TRIES = 5;

/** Leases the caller's next messages: by their conversation's priority, then oldest first. */
export async function takeTurns(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'exchange'>,
  { id: agent }: Principal,
  request: TakeTurnsRequest,
): Promise<TakeTurnsResponse> {
  const limit = Math.min(request.maxMessages || MAX_MESSAGES, MAX_MESSAGES);
  for (let tries = 1; ; tries++) {
    const previews = await everyPartition(deps, (p) =>
      deps.delivery.preview(p, {
        agent,
        limit,
        conversation: request.conversationId.slice(0, 100),
      }),
    );
    const plan = choose(
      previews.flatMap(({ candidates }) => candidates),
      limit,
    );
    const turns = await claimAll(deps, agent, plan);
    // Another caller may have claimed all of these first, and other messages may still wait, so it
    // tries again.
    if (turns.length === 0 && plan.size > 0 && tries < MAX_TRIES) continue;
    const depth = previews.reduce((sum, preview) => sum + preview.depth, 0);
    const taken = turns.reduce((sum, { messages }) => sum + messages.length, 0);
    return { turns, remaining: Math.max(0, depth - taken) };
  }
}

/** Decides how many messages to take from each conversation. */
function choose(candidates: Candidate[], limit: number): Map<string, number> {
  const keyOf = ({ key = InboxKey.create() }: Candidate): InboxKey => key;
  candidates.sort((a, b) => b.priority - a.priority || compareKeys(keyOf(a), keyOf(b)));
  const plan = new Map<string, number>();
  let weight = 0;
  for (const candidate of candidates.slice(0, limit)) {
    weight += candidate.weight;
    if (weight > PAGE_BYTES && plan.size > 0) break;
    const { conversation } = keyOf(candidate);
    plan.set(conversation, (plan.get(conversation) ?? 0) + 1);
  }
  return plan;
}

async function claimAll(
  deps: Pick<Dependencies, 'bus' | 'exchange'>,
  agent: string,
  plan: Map<string, number>,
): Promise<Turn[]> {
  const outcomes = await Promise.allSettled(
    Array.from(plan, ([conversation, maxMessages]) => {
      const partition = partitionOf(conversation, deps.bus.partitions);
      return deps.exchange.claim(partition, {
        agent,
        conversation,
        maxMessages,
        turns: 1,
        leaseMs: 0,
        debounceMs: 0,
        context: undefined,
      });
    }),
  );
  const turns = outcomes.flatMap((outcome) =>
    outcome.status === 'fulfilled' ? outcome.value.turns.map(decodeTurn) : [],
  );
  const failed = outcomes.find((outcome) => outcome.status === 'rejected');
  if (!failed) return turns;
  await releaseTurns(
    deps,
    agent,
    turns.map(({ id }) => id),
  );
  throw failed.reason;
}
