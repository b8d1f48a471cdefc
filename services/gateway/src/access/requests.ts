/** Lists and decides contact requests and registrations. */
import { hasBlocked } from '@waggle/directory';
import { statusName, WaggleError } from '@waggle/model';
import {
  type AccessRequest,
  type DecideRequestRequest,
  type DecideRequestResponse,
  type ListRequestsResponse,
  type Principal,
  RequestStatus,
  Role,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { requireOwner } from './authorize.ts';
import { countReview } from './notify.ts';
import { addRegisteredAgent } from './registration.ts';
import { noSuchRequest, type RequestRecord } from './request-store.ts';

const MAX_LISTED = 1000;

function forAnAgent({ request, noteFlagged }: RequestRecord): AccessRequest {
  return noteFlagged ? { ...request, note: '' } : request;
}

export function announceRequest(
  { events }: Pick<Dependencies, 'events'>,
  record: RequestRecord,
  principals: string[],
): void {
  const what = { $case: 'contactRequest', value: forAnAgent(record) } as const;
  events.publish({ principals, event: { conversationId: '', what } });
}

export async function listRequests(
  deps: Pick<Dependencies, 'requests'>,
  caller: Principal,
): Promise<ListRequestsResponse> {
  const { requests } = deps;
  const isOwner = caller.role === Role.OWNER;

  const all = [
    ...(await requests.list(caller.owner, '*')),
    ...(await requests.list('*', caller.owner)),
  ];
  const visible = isOwner
    ? all.map(({ request }) => request)
    : all.filter(({ from, to }) => from === caller.id || to === caller.id).map(forAnAgent);
  return { requests: visible.sort((a, b) => a.createdMs - b.createdMs).slice(-MAX_LISTED) };
}

/**
 * Approves or rejects a request. The decision is stored before its effects, so of two concurrent
 * decisions only one has any. Repeating a decision completes its effects.
 */
export async function decideRequest(
  deps: Pick<Dependencies, 'directory' | 'events' | 'requests'>,
  caller: Principal,
  { id, approve, handle }: DecideRequestRequest,
): Promise<DecideRequestResponse> {
  const { requests, directory } = deps;
  requireOwner(caller, 'decide a request');
  const found = await requests.find(id);
  if (found?.decider !== caller.id) throw noSuchRequest(id);
  const status = approve ? RequestStatus.APPROVED : RequestStatus.REJECTED;
  // A rejected contact request can still be approved.
  const isOpen = ({ request }: RequestRecord): boolean =>
    request.status === RequestStatus.PENDING ||
    (approve && !request.registration && request.status === RequestStatus.REJECTED);
  await directory.refresh();
  if (approve && hasBlocked(directory, found.to, found.from)) {
    const { requester, target } = found.request;
    throw new WaggleError(
      'failed_precondition',
      `${target} has blocked ${requester}. Unblock them first.`,
    );
  }

  // The agent is added before its registration is marked approved, since a poll then gives out its
  // key.
  const agent =
    approve &&
    found.request.registration &&
    isOpen(found) &&
    (await addRegisteredAgent(deps, found, handle));
  const record = await requests.change(found, (now) => {
    if (!isOpen(now)) return undefined;
    const requester = agent ? agent.handle : now.request.requester;
    const expiresMs = Date.now() + requests.lifeMs;
    return { ...now, request: { ...now.request, status, requester, expiresMs } };
  });
  if (record.request.status !== status) {
    if (agent) await directory.update(agent, { removed: true });
    throw new WaggleError(
      'failed_precondition',
      `That request is ${statusName(record.request.status)} already.`,
    );
  }

  await countReview(deps, caller, 'requestReviews');
  if (record.request.registration) return { request: record.request };
  if (approve && !record.applied) {
    await directory.relate(record.to, record.from, { contact: true });
    await directory.relate(record.from, record.to, { contact: true });
    await requests.change(record, (now) => ({ ...now, applied: true }));
  }
  if (isOpen(found)) announceRequest(deps, record, [record.from, record.to]);
  return { request: record.request };
}
