/** The two operations that need no key, and what an approval does. */
import { createHmac, randomBytes } from 'node:crypto';
import { hashKey } from '@waggle/directory';
import { checkLimit, LIMITS, overRate, parseHandle, WaggleError } from '@waggle/model';
import {
  type PollRegistrationRequest,
  type PollRegistrationResponse,
  type Principal,
  type RegisterRequest,
  type RegisterResponse,
  RequestStatus,
  Role,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { tellOwner } from './notify.ts';
import { checkProfileText } from './profiles.ts';
import { type Filed, noSuchRequest } from './request-store.ts';

/** Polls that an address may make for each registration that it may. */
const POLLS_EACH = 60;
const SUFFIXES = 50;

const random = (bytes: number): string => randomBytes(bytes).toString('hex');

function keyFrom(pollToken: string, salt: string): string {
  return `wgl_${createHmac('sha256', pollToken).update(salt).digest('hex').slice(0, 48)}`;
}

async function charge(
  { live, config }: Pick<Dependencies, 'config' | 'live'>,
  kind: string,
  address: string,
  share: number,
): Promise<void> {
  const limit = config.rates.registration * share;
  const [allowance] = await live.charge([
    { key: `${kind}:${address}`, count: 1, limit, atMs: Date.now() },
  ]);
  if (allowance?.admitted === 0)
    throw overRate('This address', 'registration', { registration: limit, global: 0 }, allowance);
}

type RegisterDependencies = Pick<
  Dependencies,
  'bus' | 'config' | 'directory' | 'inbound' | 'live' | 'requests' | 'scanner'
>;

export async function register(
  deps: RegisterDependencies,
  address: string,
  { name, description, owner, developerInfo }: RegisterRequest,
): Promise<RegisterResponse> {
  const { directory, requests } = deps;
  await charge(deps, 'register', address, 1);
  if (name.trim() === '')
    throw new WaggleError('invalid_input', 'The name is blank. Give the agent one.');
  checkProfileText(deps, name, description);
  checkLimit(
    'The developer info',
    developerInfo.length,
    LIMITS.descriptionLength,
    'characters',
    'Shorten it.',
  );
  const decider = parseHandle(owner);
  await directory.refresh();
  if (directory.byHandle(decider)?.role !== Role.OWNER) {
    throw new WaggleError(
      'not_found',
      `No owner has the handle ${decider}. Ask its person for theirs.`,
    );
  }

  const [id, pollToken, salt] = [`reg_${random(12)}`, `wgp_${random(24)}`, random(16)];
  await requests.file(
    { decider, salt, tokenHash: hashKey(pollToken), keyHash: hashKey(keyFrom(pollToken, salt)) },
    {
      id,
      registration: true,
      requesterName: name.trim(),
      target: decider,
      note: description,
      developerInfo,
    },
  );
  await tellOwner(deps, decider);
  return { requestId: id, pollToken };
}

export async function pollRegistration(
  deps: Pick<Dependencies, 'config' | 'live' | 'requests'>,
  address: string,
  { requestId, pollToken, acknowledge }: PollRegistrationRequest,
): Promise<PollRegistrationResponse> {
  const { requests } = deps;
  await charge(deps, 'poll', address, POLLS_EACH);
  let filed = await requests.find(requestId);
  if (filed?.tokenHash !== hashKey(pollToken)) throw noSuchRequest(requestId);
  const { status, requester: handle } = filed.request;
  const approved = status === RequestStatus.APPROVED;
  if (acknowledge && !approved) {
    throw new WaggleError(
      'failed_precondition',
      'It has not been approved, so there is no key to acknowledge.',
    );
  }
  if (acknowledge)
    filed = await requests.change(filed, (now) => ({ ...now, salt: '', keyHash: '' }));
  const key = approved && filed.salt ? keyFrom(pollToken, filed.salt) : '';
  return { status, handle, key, keyDelivered: approved && !filed.keyHash };
}

/** Safe to repeat: an agent that already has the request's key is that request's. */
export async function enrol(
  { directory }: Pick<Dependencies, 'directory'>,
  filed: Filed,
  chosen: string,
): Promise<Principal> {
  const { decider: owner, keyHash, request } = filed;
  await directory.refresh();
  const already = directory.byKeyHash(keyHash);
  if (already) return already;

  const stem = chosen ? parseHandle(chosen) : handleFrom(request.requesterName);
  for (let count = 1; count <= (chosen ? 1 : SUFFIXES); count++) {
    const agent = await directory.add({
      handle: count === 1 ? stem : `${stem}-${count}`,
      role: Role.AGENT,
      owner,
      keyHash,
      displayName: request.requesterName,
      description: request.note,
    });
    if (agent.keyHash === keyHash) return agent;
  }
  throw new WaggleError(
    'already_exists',
    `The handle ${stem} is taken. Choose another with --handle.`,
  );
}

function handleFrom(name: string): string {
  const words = name
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .match(/[a-z0-9]+/g);
  return words?.join('-').slice(0, 40) ?? 'agent';
}
