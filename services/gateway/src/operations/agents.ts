import { pack } from '@waggle/bus';
import { hashKey, newKey } from '@waggle/directory';
import { parseHandle, WaggleError } from '@waggle/model';
import {
  type AddAgentRequest,
  type AddAgentResponse,
  Backlog,
  type ListAgentsResponse,
  type Principal,
  type Profile,
  type RemoveAgentRequest,
  type RemoveAgentResponse,
  Role,
  type WhoAmIResponse,
  type WhoResponse,
} from '@waggle/protocol';
import type { Gateway } from '../gateway.ts';
import { backlogsOf } from './backlogs.ts';
import { unknownHandle } from './recipients.ts';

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
  { directory }: Gateway,
  caller: Principal,
  request: AddAgentRequest,
): Promise<AddAgentResponse> {
  requireOwner(caller, 'add');
  const handle = parseHandle(request.handle);
  const key = newKey();
  const agent = await directory.add({ handle, role: Role.AGENT, owner: caller.id, key });
  if (agent.keyHash === hashKey(key)) return { profile: profileOf(agent), key };
  throw new WaggleError('already_exists', `The handle ${handle} is taken. Choose another.`);
}

export async function removeAgent(
  { directory }: Gateway,
  caller: Principal,
  request: RemoveAgentRequest,
): Promise<RemoveAgentResponse> {
  requireOwner(caller, 'remove');
  const handle = parseHandle(request.handle);
  await directory.refresh();
  const agent = directory.byHandle(handle);
  if (agent?.owner !== caller.id) throw unknownHandle(directory, caller, handle);
  if (agent.role !== Role.AGENT) {
    throw new WaggleError('invalid_input', `${handle} is an owner. Only an agent can be removed.`);
  }
  await directory.remove(agent);
  return {};
}

async function householdPages({ directory }: Gateway, caller: Principal): Promise<Principal[][]> {
  await directory.refresh();
  return pack(directory.household(caller.owner), () => 1, PER_RESPONSE);
}

function requireOwner({ handle, role, owner }: Principal, verb: string): void {
  if (role === Role.OWNER) return;
  throw new WaggleError(
    'forbidden',
    `Only an owner can ${verb} agents, and ${handle} is an agent. Use the key of ${owner}.`,
  );
}

function profileOf({ handle, role, owner, createdMs }: Principal): Profile {
  return { handle, role, owner, createdMs };
}
