import { noSuchMessage } from '@waggle/model';
import type { Principal, TraceTreeRequest, TraceTreeResponse, TreeNode } from '@waggle/protocol';
import pLimit from 'p-limit';
import type { Dependencies } from '../dependencies.ts';
import { locate, visibleTrace } from '../messages/trace.ts';

const MAX_NODES = 5000;
const NODES_AT_ONCE = 64;
const CONCURRENT_VISITS = 16;

/** A message in a request's tree, with whatever its parent's visit passed down. */
export interface Child<T> {
  readonly id: string;
  readonly from: T;
}

/**
 * Visits a tree breadth first, so each message comes after its parent. `visit` returns a message's
 * children. This yields after each batch, and returns whether it stopped at `limit` with some unvisited.
 */
export async function* walkTree<T>(
  root: Child<T>,
  limit: number,
  visit: (child: Child<T>) => Promise<Child<T>[]>,
): AsyncGenerator<void, boolean> {
  const seen = new Set([root.id]);
  const queue = [root];
  let isTruncated = false;
  while (queue.length > 0) {
    const found = await pLimit(CONCURRENT_VISITS).map(queue.splice(0, NODES_AT_ONCE), visit);
    for (const child of found.flat()) {
      if (seen.has(child.id)) continue;
      if (seen.size >= limit) isTruncated = true;
      else if (seen.add(child.id)) queue.push(child);
    }
    yield;
  }
  return isTruncated;
}

/** Yields the traces of a message and of all that it set off. One that the caller may not trace is left out, with all below it. */
export async function* traceTree(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory'>,
  caller: Principal,
  { id }: TraceTreeRequest,
): AsyncGenerator<TraceTreeResponse> {
  const nodes: TreeNode[] = [];
  const walk = walkTree({ id, from: '' }, MAX_NODES, async ({ id, from: parentId }) => {
    const found = await locate(deps, id);
    const trace = found && visibleTrace(deps, caller, found);
    if (!trace && !parentId) throw noSuchMessage(id);
    if (!trace) return [];
    nodes.push({ parentId, trace });
    return found.caused.map((child) => ({ id: child, from: id }));
  });
  for (let step = await walk.next(); ; step = await walk.next()) {
    // One trace can fill most of a response.
    for (const node of nodes
      .splice(0)
      .sort((a, b) => (a.trace?.createdMs ?? 0) - (b.trace?.createdMs ?? 0)))
      yield { nodes: [node], truncated: false };
    if (!step.done) continue;
    if (step.value) yield { nodes: [], truncated: true };
    return;
  }
}
