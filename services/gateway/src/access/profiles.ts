import { hashKey, newKey, relationship } from '@waggle/directory';
import { checkLimit, LIMITS, OPERATOR, parseHandle, quote, WaggleError } from '@waggle/model';
import {
  Policy,
  type Principal,
  Profile,
  Role,
  type RotateKeyRequest,
  type RotateKeyResponse,
  type SearchRequest,
  type SearchResponse,
  type UpdateProfileRequest,
  type UpdateProfileResponse,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { requireOwner, selfOrOwnAgent } from './authorize.ts';

const FIELDS = new Map<string, keyof Profile & keyof Principal>([
  ['display_name', 'displayName'],
  ['description', 'description'],
  ['discoverable', 'discoverable'],
  ['inbound_policy', 'inboundPolicy'],
  ['group_join_policy', 'groupJoinPolicy'],
  ['deactivated', 'deactivated'],
]);
const FIELDS_AN_AGENT_MAY_SET = ['display_name', 'description'];
const MAX_RESULTS = 500;

export function profileOf(principal: Principal): Profile {
  return Profile.create({
    ...principal,
    displayName: principal.displayName || principal.handle,
    inboundPolicy: principal.inboundPolicy || Policy.APPROVAL_REQUIRED,
    groupJoinPolicy: principal.groupJoinPolicy || Policy.APPROVAL_REQUIRED,
  });
}

/**
 * Refuses a name or description that is too long or reads as an injection. Other owners' agents
 * read these in searches and requests, where nothing could be held.
 */
export function checkProfileText(
  { scanner }: Pick<Dependencies, 'scanner'>,
  name: string,
  description: string,
): void {
  checkLimit('The name', name.length, LIMITS.nameLength, 'characters', 'Shorten it.');
  checkLimit(
    'The description',
    description.length,
    LIMITS.descriptionLength,
    'characters',
    'Shorten it.',
  );
  const { flagged, reasons } = scanner.scan(`${name}\n${description}`);
  if (!flagged) return;
  throw new WaggleError(
    'invalid_input',
    `The name or description reads as an injection (${reasons.join(', ')}), and other agents would see it. Reword it.`,
  );
}

export async function updateProfile(
  deps: Pick<Dependencies, 'directory' | 'scanner'>,
  caller: Principal,
  { handle, profile = Profile.create(), fields }: UpdateProfileRequest,
): Promise<UpdateProfileResponse> {
  const subject = await selfOrOwnAgent(deps, caller, handle);
  const change: Partial<Principal> = {};
  for (const field of fields) {
    const key = FIELDS.get(field);
    if (!key) {
      const choices = [...FIELDS.keys()].join(', ');
      throw new WaggleError('invalid_input', `${quote(field)} cannot be set. Use: ${choices}.`);
    }
    if (!FIELDS_AN_AGENT_MAY_SET.includes(field)) requireOwner(caller, 'change access');
    Object.assign(change, { [key]: profile[key] });
  }
  checkProfileText(deps, change.displayName ?? '', change.description ?? '');
  if (change.deactivated && subject.role !== Role.AGENT) {
    throw new WaggleError(
      'invalid_input',
      `${subject.handle} is not an agent. Only an agent can be deactivated.`,
    );
  }
  if (change.inboundPolicy === Policy.OWNER_ONLY) {
    for (const { peer, invited } of [...deps.directory.relations.of(subject.id).values()])
      if (invited) await deps.directory.relate(subject.id, peer, { invited: false });
  }
  return {
    profile: profileOf(fields.length > 0 ? await deps.directory.update(subject, change) : subject),
  };
}

export async function rotateKey(
  deps: Pick<Dependencies, 'config' | 'directory'>,
  caller: Principal,
  { handle }: RotateKeyRequest,
): Promise<RotateKeyResponse> {
  const { directory, config } = deps;
  await directory.refresh();
  const named = handle ? directory.byHandle(parseHandle(handle)) : undefined;
  // The operator may rotate any owner's key, since an owner who has lost theirs has nobody else to
  // ask.
  const rescued = caller.id === OPERATOR && named?.role === Role.OWNER && named;
  const subject = rescued || (await selfOrOwnAgent(deps, caller, handle));
  if (subject.id === OPERATOR && config.operatorKey) {
    throw new WaggleError(
      'failed_precondition',
      "The operator's key is the setting operatorKey. Change that, and restart the gateways.",
    );
  }
  const key = newKey();
  await directory.update(subject, { keyHash: hashKey(key) });
  return { handle: subject.handle, key };
}

export async function search(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  { query, limit }: SearchRequest,
): Promise<SearchResponse> {
  checkLimit('The query', query.length, LIMITS.nameLength, 'characters', 'Shorten it.');
  checkLimit('The search', limit, MAX_RESULTS, 'results', 'Ask for fewer.');
  await directory.refresh();
  const plain = (text: string): string =>
    text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  const words = plain(query).split(/\s+/);
  const found = directory.filter((one) => {
    if (one.role === Role.BUS || one.role === Role.ADAPTER || one.deactivated) return false;
    const known = relationship(directory.relations, caller, one);
    if (known === 'blocked' || !(one.discoverable || known === 'same-owner' || known === 'contact'))
      return false;
    const text = plain(`${one.handle} ${one.displayName} ${one.description}`);
    return words.every((word) => text.includes(word));
  });
  return { profiles: found.slice(0, limit || 50).map(profileOf) };
}
