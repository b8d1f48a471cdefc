import type { Directory } from '@waggle/directory';
import { append, handleOf, isIdentity, parsePeer, quote, WaggleError } from '@waggle/model';
import {
  type ChangeContactRequest,
  type ChangeContactResponse,
  ContactChange,
  type ListContactsRequest,
  type ListContactsResponse,
  type Principal,
  Role,
} from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { requireOwner, selfOrOwnAgent } from './authorize.ts';
import { unknownHandle } from './handles.ts';

/**
 * Resolves a typed name to a principal's id, or to the identity under which the contact is stored.
 */
function peerOf(directory: Directory, holder: Principal, typed: string): string {
  const name = parsePeer(typed);
  if (isIdentity(name)) return directory.relations.get(holder.id, name)?.sameAs || name;
  const principal = directory.lastHolderOf(name);
  if (principal) return principal.id;
  throw unknownHandle(directory, holder, name);
}

export async function listContacts(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  { agent, id }: ListContactsRequest,
): Promise<ListContactsResponse> {
  const { directory } = deps;
  const holder = await selfOrOwnAgent(deps, caller, agent);
  const only = id && peerOf(directory, holder, id);
  const relations = [...directory.relations.of(holder.id).values()];
  const aliases = new Map<string, string[]>();
  for (const { peer, sameAs } of relations) if (sameAs) append(aliases, sameAs, peer);

  const contacts = relations
    .filter(({ peer, contact, blockedBy }) => (contact || blockedBy) && (!only || peer === only))
    .filter(({ peer }) => isIdentity(peer) || !directory.isRemoved(peer))
    .map(({ peer, blockedBy, sinceMs }) => {
      const name = isIdentity(peer) ? peer : handleOf(peer);
      const displayName = directory.byId(peer)?.displayName || name;
      return {
        id: name,
        displayName,
        blocked: blockedBy !== '',
        identities: aliases.get(peer) ?? [],
        sinceMs,
      };
    });
  if (only && contacts.length === 0) throw notAContact(holder, id);
  return { contacts: contacts.sort((a, b) => (a.id < b.id ? -1 : 1)) };
}

export async function changeContact(
  deps: Pick<Dependencies, 'directory'>,
  caller: Principal,
  { agent, id, change, identity }: ChangeContactRequest,
): Promise<ChangeContactResponse> {
  const { directory } = deps;
  const holder = await selfOrOwnAgent(deps, caller, agent);
  const peer = peerOf(directory, holder, id);
  switch (change) {
    case ContactChange.REMOVE:
      await remove(directory, holder, peer);
      break;
    case ContactChange.BLOCK:
      await block(directory, caller, holder, peer);
      break;
    case ContactChange.UNBLOCK:
      if (directory.relations.get(holder.id, peer)?.blockedBy === holder.owner)
        requireOwner(caller, "lift an owner's block");
      await directory.relate(holder.id, peer, { blockedBy: '' });
      break;
    case ContactChange.ADD:
      requireOwner(caller, 'add a contact');
      await addContact(directory, holder, requireIdentity(id) && peer, []);
      break;
    case ContactChange.LINK:
      requireOwner(caller, 'link an identity');
      if (
        !isIdentity(peer) &&
        peer !== holder.owner &&
        !directory.relations.get(holder.id, peer)?.contact
      )
        throw notAContact(holder, id);
      await addContact(directory, holder, peer, [requireIdentity(identity)]);
      break;
    default:
      throw new WaggleError('invalid_input', 'The request names no change.');
  }
  return {};
}

export async function block(
  directory: Directory,
  by: Principal,
  holder: Principal,
  peer: string,
): Promise<void> {
  if (peer === holder.id || peer === holder.owner || directory.byId(peer)?.role === Role.BUS) {
    throw new WaggleError(
      'invalid_input',
      `${holder.handle} cannot block itself, its owner or the bus.`,
    );
  }
  if (directory.relations.get(holder.id, peer)?.blockedBy !== holder.owner)
    await directory.relate(holder.id, peer, { blockedBy: by.id });
}

/** Makes the peer a contact, known by these identities too. */
export async function addContact(
  directory: Directory,
  holder: Principal,
  peer: string,
  identities: string[],
): Promise<void> {
  if (!directory.relations.get(holder.id, peer)?.contact)
    await directory.relate(holder.id, peer, { contact: true });
  await link(directory, holder, peer, identities);
}

/**
 * Makes the identities aliases of the peer. Their own aliases are repointed too, so that every
 * alias is one step from its contact.
 */
export async function link(
  directory: Directory,
  holder: Principal,
  peer: string,
  identities: string[],
): Promise<void> {
  const own = directory.relations.of(holder.id);
  const aliases = [...own.values()].filter(({ sameAs }) => identities.includes(sameAs));
  for (const one of [...identities, ...aliases.map((relation) => relation.peer)]) {
    if (one !== peer && own.get(one)?.sameAs !== peer)
      await directory.relate(holder.id, one, { sameAs: peer, contact: false });
  }
}

/** Ends a contact for both sides, since contact is mutual. A block stays. */
async function remove(directory: Directory, holder: Principal, peer: string): Promise<void> {
  const relation = directory.relations.get(holder.id, peer);
  if (!relation?.contact && !relation?.invited)
    throw notAContact(holder, isIdentity(peer) ? peer : handleOf(peer));
  if (directory.relations.get(peer, holder.id)?.contact)
    await directory.relate(peer, holder.id, { contact: false });
  for (const { peer: alias, sameAs } of [...directory.relations.of(holder.id).values()]) {
    if (sameAs === peer && !relation.blockedBy)
      await directory.relate(holder.id, alias, { sameAs: '' });
  }
  await directory.relate(holder.id, peer, { contact: false, invited: false });
}

function requireIdentity(typed: string): string {
  if (typed.includes(':')) return parsePeer(typed);
  throw new WaggleError(
    'invalid_input',
    `${quote(typed)} is not an identity, like email:ann@example.com. A handle becomes a contact by \`waggle contact request\`.`,
  );
}

function notAContact({ handle }: Principal, id: string): WaggleError {
  return new WaggleError(
    'not_found',
    `${quote(id)} is not a contact of ${handle}. \`waggle contact list\` shows them.`,
  );
}
