/** Seeing and deciding requests, of either kind. */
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
import { noteReview } from './notify.ts';
import { enrol } from './registration.ts';
import { type Filed, noSuchRequest } from './request-store.ts';

const MOST_LISTED = 1000;

function forAnAgent({ request, noteFlagged }: Filed): AccessRequest {
  return noteFlagged ? { ...request, note: '' } : request;
}

export function announce(
  { events }: Pick<Dependencies, 'events'>,
  filed: Filed,
  principals: string[],
): void {
  const what = { $case: 'contactRequest', value: forAnAgent(filed) } as const;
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
  return { requests: visible.sort((a, b) => a.createdMs - b.createdMs).slice(-MOST_LISTED) };
}

/** The decision is stored first, so of two at once only one has effects. Repeating it completes them. */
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
  // An owner may think better of rejecting a contact.
  const isOpen = ({ request }: Filed): boolean =>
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

  // An agent is made before its registration says so, since a poll then gives out its key.
  const agent =
    approve && found.request.registration && isOpen(found) && (await enrol(deps, found, handle));
  const filed = await requests.change(found, (now) => {
    if (!isOpen(now)) return undefined;
    const requester = agent ? agent.handle : now.request.requester;
    const expiresMs = Date.now() + requests.lifeMs;
    return { ...now, request: { ...now.request, status, requester, expiresMs } };
  });
  if (filed.request.status !== status) {
    if (agent) await directory.update(agent, { removed: true });
    throw new WaggleError(
      'failed_precondition',
      `That request is ${statusName(filed.request.status)} already.`,
    );
  }

  await noteReview(deps, caller, 'requestReviews');
  if (filed.request.registration) return { request: filed.request };
  if (approve && !filed.applied) {
    await directory.relate(filed.to, filed.from, { contact: true });
    await directory.relate(filed.from, filed.to, { contact: true });
    await requests.change(filed, (now) => ({ ...now, applied: true }));
  }
  if (isOpen(found)) announce(deps, filed, [filed.from, filed.to]);
  return { request: filed.request };
}
