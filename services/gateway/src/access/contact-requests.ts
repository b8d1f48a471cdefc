import { hash } from 'node:crypto';
import { relationship } from '@waggle/directory';
import { checkLimit, LIMITS, overRate, refusalFor, WaggleError } from '@waggle/model';
import {
  CreateConversationRequest,
  Ground,
  type Principal,
  type ReachOutRequest,
  type ReachOutResponse,
  type RequestContactRequest,
  type RequestContactResponse,
  RequestStatus,
  Role,
  SendRequest,
} from '@waggle/protocol';
import { createConversation } from '../conversations/conversations.ts';
import type { Dependencies } from '../dependencies.ts';
import { type SendDependencies, send } from '../messages/send.ts';
import { resolveRecipients } from './handles.ts';
import { notifyOwner } from './notify.ts';
import { refusalReason } from './policy.ts';
import { announceRequest } from './requests.ts';

async function targetOf(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  handle: string,
): Promise<Principal> {
  await directory.refresh();
  const [target] = await resolveRecipients(directory, caller, [handle]);
  if (target && target.role !== Role.BUS) return target;
  throw new WaggleError('invalid_input', `${handle} is the bus itself.`);
}

type RequestContactDependencies = Pick<
  Dependencies,
  'bus' | 'config' | 'directory' | 'events' | 'inbound' | 'live' | 'requests' | 'scanner'
>;

export async function requestContact(
  deps: RequestContactDependencies,
  caller: Principal,
  { handle, note }: RequestContactRequest,
): Promise<RequestContactResponse> {
  const { requests, scanner, live, config } = deps;
  checkLimit('The note', note.length, LIMITS.descriptionLength, 'characters', 'Shorten it.');
  const target = await targetOf(deps, caller, handle);
  await checkWorthAsking(deps, caller, target);

  const id = `req_${hash('sha256', `${caller.id} ${target.id}`).slice(0, 24)}`;
  const { request: earlier } = (await requests.find(id)) ?? {};
  // A rejection lasts as long as a request does, so that a rejected caller cannot keep asking.
  if (earlier && earlier.status !== RequestStatus.APPROVED && earlier.expiresMs > Date.now())
    return { request: earlier };

  const charge = {
    key: `request:${caller.id}`,
    count: 1,
    limit: config.rates.sender,
    atMs: Date.now(),
  };
  const [allowance] = await live.charge([charge]);
  if (allowance?.admitted === 0) throw overRate(caller.handle, 'sender', config.rates, allowance);
  const record = await requests.add(
    {
      decider: target.owner,
      from: caller.id,
      fromOwner: caller.owner,
      to: target.id,
      noteFlagged: scanner.scan(note).flagged,
    },
    {
      id,
      requester: caller.handle,
      requesterName: caller.displayName || caller.handle,
      target: target.handle,
      note,
    },
  );
  announceRequest(deps, record, [target.id]);
  await notifyOwner(deps, target.owner);
  return { request: record.request };
}

async function checkWorthAsking(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  target: Principal,
): Promise<void> {
  const direct = await refusalReason(deps, caller, target.id, 'direct');
  const join = await refusalReason(deps, caller, target.id, 'join');
  if (direct && direct === join && direct !== Ground.CONTACT_REQUIRED)
    throw refusalFor(direct, caller.id, target.id);
  const known = relationship(deps.directory.relations, caller, target);
  if (known !== 'same-owner' && known !== 'contact') return;
  const why = known === 'contact' ? 'is a contact already' : 'has the same owner';
  throw new WaggleError(
    'already_exists',
    `${target.handle} ${why}, so there is nothing to ask for.`,
  );
}

type ReachOutDependencies = SendDependencies & Pick<Dependencies, 'events' | 'requests'>;

export async function reachOut(
  deps: ReachOutDependencies,
  caller: Principal,
  { handle, text, note }: ReachOutRequest,
): Promise<ReachOutResponse> {
  const target = await targetOf(deps, caller, handle);
  const reason = await refusalReason(deps, caller, target.id, 'direct');
  if (reason === Ground.CONTACT_REQUIRED) {
    const { request } = await requestContact(deps, caller, { handle, note });
    return { outcome: request && { $case: 'request', value: request }, messageId: '' };
  }
  if (reason) {
    const value = refusalFor(reason, caller.id, target.id).message;
    return { outcome: { $case: 'unavailable', value }, messageId: '' };
  }
  if (text) {
    const { id, conversationId } = await send(
      deps,
      caller,
      SendRequest.create({ to: [handle], body: text }),
    );
    return { outcome: { $case: 'conversationId', value: conversationId }, messageId: id };
  }
  const opening = CreateConversationRequest.create({ members: [handle] });
  const { conversation } = await createConversation(deps, caller, opening);
  return { outcome: { $case: 'conversationId', value: conversation?.id ?? '' }, messageId: '' };
}
