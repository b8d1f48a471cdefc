/** Step 1: works out who the sender is to each recipient. */
import { type Relationship, relationship, resolveIdentity } from '@waggle/directory';
import { handleOf } from '@waggle/model';
import { type Post, Principal } from '@waggle/protocol';
import type { Rules } from './rules.ts';

/** One recipient, and how well it knows the sender. */
export interface RecipientContact {
  readonly to: Principal;
  readonly known: Relationship;
  /**
   * For a sender on a channel: the contact that its identities resolve to, or else its first
   * identity.
   */
  readonly outsider: string;
}

/**
 * Looks up a principal (an owner, an agent or a channel). One that has been removed since the send
 * gets a stand-in with the default policies.
 */
export function principalOf({ directory }: Rules, id: string): Principal {
  return (
    directory.byId(id) ??
    Principal.create({ id, handle: handleOf(id), owner: directory.ownerOf(id) })
  );
}

export function resolveContact(
  rules: Rules,
  { sender, origin }: Post,
  recipient: string,
): RecipientContact {
  const { relations } = rules.directory;
  const to = principalOf(rules, recipient);
  if (!origin) {
    return { to, known: relationship(relations, principalOf(rules, sender), to), outsider: '' };
  }
  const { peer, known } = resolveIdentity(relations, origin.identities, to);
  return { to, known, outsider: peer };
}
