import { Backlog } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { everyPartition } from '../every-partition.ts';

/**
 * Sums unhandled messages and dead letters over all partitions, by principal id. A principal with
 * none is left out.
 */
export async function backlogsOf(
  deps: Pick<Dependencies, 'bus' | 'delivery'>,
  principal: string,
  withAgents: boolean,
): Promise<Map<string, Backlog>> {
  const totals = new Map<string, Backlog>();
  await everyPartition(deps, async (partition) => {
    let after = '';
    do {
      const page = await deps.delivery.backlogs(partition, { principal, withAgents, after });
      for (const [id, backlog] of page.backlogs) totals.set(id, add(totals.get(id), backlog));
      after = page.next;
    } while (after);
  });
  return totals;
}

function add(a: Backlog = Backlog.create(), b: Backlog): Backlog {
  return {
    depth: a.depth + b.depth,
    pressing: a.pressing + b.pressing,
    oldestMs: Math.min(a.oldestMs || b.oldestMs, b.oldestMs || a.oldestMs),
    newestPressingMs: Math.max(a.newestPressingMs, b.newestPressingMs),
    deadLetters: a.deadLetters + b.deadLetters,
  };
}
