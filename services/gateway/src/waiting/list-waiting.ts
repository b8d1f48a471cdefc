import { checkLimit } from '@waggle/model';
import type {
  ListWaitingTurnsRequest,
  ListWaitingTurnsResponse,
  Principal,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';

const DEFAULT_TURNS = 100;
const MAX_TURNS = 1000;

export async function listWaitingTurns(
  deps: Pick<Dependencies, 'bus' | 'turnStore'>,
  caller: Principal,
  request: ListWaitingTurnsRequest,
): Promise<ListWaitingTurnsResponse> {
  const limit = request.limit || DEFAULT_TURNS;
  checkLimit('The list', limit, MAX_TURNS, 'turns', 'Ask for fewer.');
  const pages = await everyPartition(deps, (partition) =>
    deps.turnStore.waiting(partition, {
      principal: caller.id,
      limit,
      onlyApprovals: request.onlyApprovals,
    }),
  );
  const turns = pages
    .flatMap(({ list }) => list?.turns ?? [])
    .sort((a, b) => (a.waits[0]?.sinceMs ?? 0) - (b.waits[0]?.sinceMs ?? 0));
  return {
    turns: turns.slice(0, limit),
    total: pages.reduce((sum, { list }) => sum + (list?.total ?? 0), 0),
  };
}
