/** Who may write to whom, with no I/O. Dispatch decides by these rules, and the gateway uses them to refuse early. */
import { Ground, Policy, type Principal, Role } from '@waggle/protocol';
import type { Relations } from './relations.ts';

/** How a sender reaches a recipient: directly, by adding it to a group, or in a group that both are already in. */
export type Approach = 'direct' | 'join' | 'member';

export type Relationship = 'same-owner' | 'contact' | 'invited' | 'stranger' | 'blocked';

type Known = Pick<Relations, 'get'>;

/**
 * What `from` is to `to`. Blocking a person blocks their agents
 * too, or adding an agent would get round the block.
 */
export function relationship(relations: Known, from: Principal, to: Principal): Relationship {
  if (from.id === to.id || from.id === to.owner || from.role === Role.BUS) return 'same-owner';
  const relation = relations.get(to.id, from.id);
  if (relation?.blockedBy || relations.get(to.id, from.owner)?.blockedBy) return 'blocked';
  if (from.owner === to.owner) return 'same-owner';
  return relation?.contact ? 'contact' : relation?.invited ? 'invited' : 'stranger';
}

/** Why `from` may not approach `to` in this way, or UNSPECIFIED if it may. */
export function policyRefusal(
  relations: Known,
  from: Principal,
  to: Principal,
  approach: Approach,
): Ground {
  if (to.deactivated) return Ground.DEACTIVATED;
  const known = relationship(relations, from, to);
  if (known === 'blocked') return Ground.BLOCKED;
  // A person is their own owner, and their agents can always report to them.
  const isOwnerOrOwn = from.id === to.id || from.id === to.owner || from.owner === to.id;
  if (isOwnerOrOwn || approach === 'member' || from.role === Role.BUS) return Ground.UNSPECIFIED;

  const policy = approach === 'direct' ? to.inboundPolicy : to.groupJoinPolicy;
  const isKnown = known === 'same-owner' || known === 'contact';
  if (policy === Policy.OPEN || (isKnown && policy !== Policy.OWNER_ONLY))
    return Ground.UNSPECIFIED;
  // Whoever was written to first may answer, whatever the policy.
  if (approach === 'direct' && relations.get(to.id, from.id)?.invited) return Ground.UNSPECIFIED;
  return policy === Policy.OWNER_ONLY ? Ground.OWNER_ONLY : Ground.CONTACT_REQUIRED;
}

/**
 * Finds which contact a person on a channel is to a principal, whichever of their identities they used.
 * The principal's own contacts count, and so do its owner's. A block by either wins.
 */
export function resolveIdentity(
  relations: Known,
  identities: string[],
  to: Principal,
): { peer: string; known: Relationship } {
  const about = (peer: string) =>
    [to.id, to.owner].flatMap((one) => relations.get(one, peer) ?? []);
  const direct = identities.flatMap(about);
  const peer =
    direct.find(({ sameAs }) => sameAs)?.sameAs ?? direct[0]?.peer ?? identities[0] ?? '';
  const all = [...direct, ...about(peer)];
  if (all.some(({ blockedBy }) => blockedBy)) return { peer, known: 'blocked' };
  if (peer === to.owner) return { peer, known: 'same-owner' };
  if (all.some(({ contact }) => contact)) return { peer, known: 'contact' };
  return { peer, known: all.some(({ invited }) => invited) ? 'invited' : 'stranger' };
}
