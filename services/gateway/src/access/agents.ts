import { pack } from '@waggle/bus';
import { hashKey, newKey } from '@waggle/directory';
import { parseHandle, WaggleError } from '@waggle/model';
import {
  type AddAgentRequest,
  type AddAgentResponse,
  type AddOwnerRequest,
  type AddOwnerResponse,
  Backlog,
  type ListAgentsResponse,
  type ListOwnersResponse,
  type Principal,
  type RemoveAgentRequest,
  type RemoveAgentResponse,
  Role,
  type WhoAmIResponse,
  type WhoResponse,
} from '@waggle/protocol';
import type { Gateway } from '../dependencies.ts';
import { backlogsOf } from '../messages/backlogs.ts';
import { requireOperator, requireOwner } from './authorize.ts';
import { unknownHandle } from './handles.ts';
import { profileOf } from './profiles.ts';

const PER_RESPONSE = 5000;

export async function whoAmI(_: Gateway, caller: Principal): Promise<WhoAmIResponse> {
  return { profile: profileOf(caller) };
}

export async function* who(gateway: Gateway, caller: Principal): AsyncGenerator<WhoResponse> {
  const backlogs = await backlogsOf(gateway, caller.owner, true);
  const active = await gateway.presence.everyone();
  for (const principals of await householdPages(gateway, caller)) {
    const standings = principals.map((principal) => ({
      profile: profileOf(principal),
      active: active.has(principal.id),
      backlog: backlogs.get(principal.id) ?? Backlog.create(),
    }));
    yield { standings };
  }
}

export async function* listAgents(
  gateway: Gateway,
  caller: Principal,
): AsyncGenerator<ListAgentsResponse> {
  for (const principals of await householdPages(gateway, caller)) {
    yield { agents: principals.filter(({ role }) => role === Role.AGENT).map(profileOf) };
  }
}

export async function addAgent(
  gateway: Gateway,
  caller: Principal,
  request: AddAgentRequest,
): Promise<AddAgentResponse> {
  requireOwner(caller, 'add agents');
  return add(gateway, parseHandle(request.handle), Role.AGENT, caller.id);
}

export async function addOwner(
  gateway: Gateway,
  caller: Principal,
  request: AddOwnerRequest,
): Promise<AddOwnerResponse> {
  requireOperator(caller, 'manages owners');
  const handle = parseHandle(request.handle);
  return add(gateway, handle, Role.OWNER, handle);
}

export async function listOwners(
  { directory }: Gateway,
  caller: Principal,
): Promise<ListOwnersResponse> {
  requireOperator(caller, 'manages owners');
  await directory.refresh();
  return { owners: directory.filter(({ role }) => role === Role.OWNER).map(profileOf) };
}

async function add(
  { directory }: Gateway,
  handle: string,
  role: Role,
  owner: string,
): Promise<AddAgentResponse> {
  const key = newKey();
  const keyHash = hashKey(key);
  const holder = await directory.add({ handle, role, owner, keyHash });
  if (holder.keyHash === keyHash) return { profile: profileOf(holder), key };
  throw new WaggleError('already_exists', `The handle ${handle} is taken. Choose another.`);
}

export async function removeAgent(
  { directory }: Gateway,
  caller: Principal,
  request: RemoveAgentRequest,
): Promise<RemoveAgentResponse> {
  requireOwner(caller, 'remove agents');
  const handle = parseHandle(request.handle);
  await directory.refresh();
  const agent = directory.byHandle(handle);
  if (agent?.owner !== caller.id) throw unknownHandle(directory, caller, handle);
  if (agent.role !== Role.AGENT) {
    throw new WaggleError(
      'invalid_input',
      `${handle} is not an agent. Only an agent can be removed here.`,
    );
  }
  await directory.update(agent, { removed: true });
  return {};
}

async function householdPages({ directory }: Gateway, caller: Principal): Promise<Principal[][]> {
  await directory.refresh();
  return pack(directory.ownerAndAgents(caller.owner), () => 1, PER_RESPONSE);
}
