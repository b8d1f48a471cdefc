import type { Backlog, BacklogsRequest, BacklogsResponse } from '@waggle/protocol';
import type { Partition } from '../partition.ts';

const AGENTS_PER_PAGE = 5000;

/** Returns a principal's backlog, or one page of its own and its agents' backlogs. */
export function backlogs(
  { state, directory }: Partition,
  { principal, withAgents, after }: BacklogsRequest,
): BacklogsResponse {
  const { byAgent } = state.inboxes;
  const agents = (withAgents ? [...byAgent.keys()] : [principal])
    .filter((agent) => agent > after && directory.isOrOwns(principal, agent))
    .sort();
  const page = agents.slice(0, AGENTS_PER_PAGE);
  const found = new Map<string, Backlog>();
  for (const agent of page) {
    const backlog = byAgent.get(agent)?.backlog();
    if (backlog) found.set(agent, backlog);
  }
  return { backlogs: found, next: agents.length > page.length ? (page.at(-1) ?? '') : '' };
}
