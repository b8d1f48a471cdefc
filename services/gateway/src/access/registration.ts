/**
 * Registering an agent and polling for its key, which both need no key, and adding the agent once
 * it is approved.
 */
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
import { notifyOwner } from './notify.ts';
import { checkProfileText } from './profiles.ts';
import { noSuchRequest, type RequestRecord } from './request-store.ts';

/** An address's rate of polls is this many times its rate of registrations. */
const POLLS_PER_REGISTRATION = 60;
const MAX_HANDLE_SUFFIX = 50;

const random = (bytes: number): string => randomBytes(bytes).toString('hex');

function keyFrom(pollToken: string, salt: string): string {
  return `wgl_${createHmac('sha256', pollToken).update(salt).digest('hex').slice(0, 48)}`;
}

async function chargeAddress(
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
  await chargeAddress(deps, 'register', address, 1);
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
  await requests.add(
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
  await notifyOwner(deps, decider);
  return { requestId: id, pollToken };
}

export async function pollRegistration(
  deps: Pick<Dependencies, 'config' | 'live' | 'requests'>,
  address: string,
  { requestId, pollToken, acknowledge }: PollRegistrationRequest,
): Promise<PollRegistrationResponse> {
  const { requests } = deps;
  await chargeAddress(deps, 'poll', address, POLLS_PER_REGISTRATION);
  let record = await requests.find(requestId);
  if (record?.tokenHash !== hashKey(pollToken)) throw noSuchRequest(requestId);
  const { status, requester: handle } = record.request;
  const approved = status === RequestStatus.APPROVED;
  if (acknowledge && !approved) {
    throw new WaggleError(
      'failed_precondition',
      'It has not been approved, so there is no key to acknowledge.',
    );
  }
  if (acknowledge)
    record = await requests.change(record, (now) => ({ ...now, salt: '', keyHash: '' }));
  const key = approved && record.salt ? keyFrom(pollToken, record.salt) : '';
  return { status, handle, key, keyDelivered: approved && !record.keyHash };
}

/**
 * Adds the agent of an approved registration. It is safe to repeat, because it returns the agent
 * that already has the request's key, if there is one.
 */
export async function addRegisteredAgent(
  { directory }: Pick<Dependencies, 'directory'>,
  record: RequestRecord,
  chosen: string,
): Promise<Principal> {
  const { decider: owner, keyHash, request } = record;
  await directory.refresh();
  const already = directory.byKeyHash(keyHash);
  if (already) return already;

  const stem = chosen ? parseHandle(chosen) : handleFrom(request.requesterName);
  for (let count = 1; count <= (chosen ? 1 : MAX_HANDLE_SUFFIX); count++) {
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
