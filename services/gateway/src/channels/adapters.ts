/** Gives channels their principals: the configured ones at the start, and outside adapters on request. */

import { setTimeout as sleep } from 'node:timers/promises';
import {
  adapterStream,
  adaptersAmong,
  type Bus,
  createAdapterStream,
  deleteAdapterStream,
  leaderInfo,
  listStreams,
} from '@waggle/bus';
import { channelOf, isExternalChannel } from '@waggle/channels/contract';
import {
  type Config,
  parseWith,
  STRANGER_POLICIES,
  TRUST_LEVELS,
  whyNotChannelName,
} from '@waggle/config';
import { type Directory, hashKey, type NewPrincipal, newKey } from '@waggle/directory';
import { checkLimit, OPERATOR, parseHandle, WaggleError } from '@waggle/model';
import {
  AdapterGrant,
  type AddAdapterRequest,
  type AddAdapterResponse,
  Policy,
  type Principal,
  type RemoveAdapterRequest,
  type RemoveAdapterResponse,
  Role,
} from '@waggle/protocol';
import { z } from 'zod';
import { requireOperator } from '../access/authorize.ts';
import { resolveRecipients } from '../access/handles.ts';
import type { Dependencies } from '../dependencies.ts';

/** Adapters are limited because each has a stream, which is a Raft group in a cluster. */
const MAX_ADAPTERS = 100;
const DRAIN_MS = 5000;

const grantOptions = z.object({
  trust: z.enum(['', ...TRUST_LEVELS]),
  strangers: z.enum(['', ...STRANGER_POLICIES]),
});

/**
 * Its policies let nobody add the channel to a conversation, whose members would not expect an
 * outside reader.
 */
function channelPrincipal(handle: string, key: string): NewPrincipal {
  return {
    handle,
    role: Role.ADAPTER,
    owner: OPERATOR,
    keyHash: hashKey(key),
    inboundPolicy: Policy.OWNER_ONLY,
    groupJoinPolicy: Policy.OWNER_ONLY,
  };
}

export async function registerChannels(directory: Directory, config: Config): Promise<void> {
  for (const [handle, settings] of config.channels) {
    const isOutside = isExternalChannel(config, settings);
    // Its key is thrown away: only the services act for it.
    const holder =
      directory.byHandle(handle) ??
      (isOutside ? undefined : await directory.add(channelPrincipal(handle, newKey())));
    if (
      !holder ||
      (holder.role === Role.ADAPTER && !holder.removed && !!holder.grant === isOutside)
    )
      continue;
    throw new WaggleError(
      'failed_precondition',
      `The channel ${handle} in waggle.yaml has a handle that is in other use. Give it another name.`,
    );
  }
}

/** An adapter that was added while a backup was being made is restored without its stream. */
export async function createMissingAdapterStreams(bus: Bus, directory: Directory): Promise<void> {
  const adapters = directory.filter(({ grant }) => grant !== undefined);
  if (adapters.length === 0) return;
  const existing = adaptersAmong((await listStreams(bus)).keys());
  for (const { handle } of adapters)
    if (!existing.includes(handle)) await createAdapterStream(bus, handle);
}

export async function addAdapter(
  deps: Pick<Dependencies, 'authCallout' | 'bus' | 'config' | 'directory'>,
  caller: Principal,
  request: AddAdapterRequest,
): Promise<AddAdapterResponse> {
  const { bus, config, directory, authCallout } = deps;
  requireOperator(caller, 'manages adapters');
  const name = parseHandle(request.name);
  const problem = whyNotChannelName(name, config.channelDefinitions);
  if (problem) throw new WaggleError('invalid_input', `An adapter must be named with ${problem}.`);
  const { agents, ...asked } = request.grant ?? AdapterGrant.create();
  checkLimit('The grant', agents.length, 100, 'agents', 'Use several adapters.');
  const granted = await resolveRecipients(directory, caller, agents);
  const odd = granted.find(({ role }) => role !== Role.AGENT && role !== Role.OWNER);
  if (odd)
    throw new WaggleError(
      'invalid_input',
      `${odd.handle} is not an agent or an owner, so it cannot answer an adapter.`,
    );
  const grant = {
    ...parseWith(grantOptions, asked, 'grant'),
    agents: granted.map(({ handle }) => handle),
  };
  checkLimit(
    'The bus',
    directory.filter((one) => !!one.grant).length + 1,
    MAX_ADAPTERS,
    'adapters',
    'Remove one.',
  );

  const taken = new WaggleError(
    'already_exists',
    `The handle ${name} is taken. Choose another, or get a new key with \`waggle key rotate ${name}\`.`,
  );
  if (directory.byHandle(name)) throw taken;
  // The stream comes first, so that a key never exists without somewhere to publish.
  await createAdapterStream(bus, name);
  const key = newKey();
  const holder = await directory.add({ ...channelPrincipal(name, key), grant });
  const channel = holder.keyHash === hashKey(key) && channelOf(config, holder);
  if (!channel) throw taken;
  return {
    key,
    grant: { agents: channel.agent, trust: channel.trust, strangers: channel.strangers },
    opensBroker: authCallout !== undefined,
  };
}

export async function removeAdapter(
  { bus, directory, authCallout }: Pick<Dependencies, 'authCallout' | 'bus' | 'directory'>,
  caller: Principal,
  request: RemoveAdapterRequest,
): Promise<RemoveAdapterResponse> {
  requireOperator(caller, 'manages adapters');
  const name = parseHandle(request.name);
  await directory.refresh();
  const adapter = directory.lastHolderOf(name);
  const streams = adaptersAmong((await listStreams(bus)).keys());
  if (!adapter?.grant || (adapter.removed && !streams.includes(name))) {
    throw new WaggleError(
      'not_found',
      `There is no adapter ${name}. \`waggle channel list\` shows them.`,
    );
  }
  const isEmpty = async (): Promise<boolean> =>
    (await leaderInfo(bus, adapterStream(name).stream)).state.messages === 0;
  const deadline = Date.now() + DRAIN_MS;
  while (!(await isEmpty()) && Date.now() < deadline) await sleep(100);
  await directory.update(adapter, { removed: true });
  // The adapter is disconnected before the stream's last check, so that it can add no event after
  // it.
  await authCallout?.sweep();
  // Events that the broker has acknowledged are never deleted. They are read if the name is added again.
  if (await isEmpty()) await deleteAdapterStream(bus, name);
  return {};
}
