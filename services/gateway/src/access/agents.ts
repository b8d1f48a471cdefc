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
import type { Dependencies } from '../dependencies.ts';
import { backlogsOf } from '../messages/backlogs.ts';
import { requireOperator, requireOwner } from './authorize.ts';
import { unknownHandle } from './handles.ts';
import { profileOf } from './profiles.ts';

const PER_RESPONSE = 5000;

export async function whoAmI(_: unknown, caller: Principal): Promise<WhoAmIResponse> {
  return { profile: profileOf(caller) };
}

export async function* who(
  deps: Pick<Dependencies, 'bus' | 'delivery' | 'directory' | 'presence'>,
  caller: Principal,
): AsyncGenerator<WhoResponse> {
  const backlogs = await backlogsOf(deps, caller.owner, true);
  const active = await deps.presence.everyone();
  for (const principals of await ownerAndAgentPages(deps, caller)) {
    const standings = principals.map((principal) => ({
      profile: profileOf(principal),
      active: active.has(principal.id),
      backlog: backlogs.get(principal.id) ?? Backlog.create(),
    }));
    yield { standings };
  }
}

export async function* listAgents(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
): AsyncGenerator<ListAgentsResponse> {
  for (const principals of await ownerAndAgentPages(deps, caller)) {
    yield { agents: principals.filter(({ role }) => role === Role.AGENT).map(profileOf) };
  }
}

export async function addAgent(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  request: AddAgentRequest,
): Promise<AddAgentResponse> {
  requireOwner(caller, 'add agents');
  return add(deps, parseHandle(request.handle), Role.AGENT, caller.id);
}

export async function addOwner(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  request: AddOwnerRequest,
): Promise<AddOwnerResponse> {
  requireOperator(caller, 'manages owners');
  const handle = parseHandle(request.handle);
  return add(deps, handle, Role.OWNER, handle);
}

export async function listOwners(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
): Promise<ListOwnersResponse> {
  requireOperator(caller, 'manages owners');
  await directory.refresh();
  return { owners: directory.filter(({ role }) => role === Role.OWNER).map(profileOf) };
}

async function add(
  { directory }: Pick<Dependencies, 'directory'>,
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
  { directory }: Pick<Dependencies, 'directory'>,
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

async function ownerAndAgentPages(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
): Promise<Principal[][]> {
  await directory.refresh();
  return pack(directory.ownerAndAgents(caller.owner), () => 1, PER_RESPONSE);
}
