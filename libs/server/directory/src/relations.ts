import { hash } from 'node:crypto';
import type { Relation } from '@waggle/protocol';

/** Directory keys with this prefix are relations. A handle has no dot, so every other key is a principal. */
export const RELATION_PREFIX = 'relation.';

export function relationKey(holder: string, peer: string): string {
  return `${RELATION_PREFIX}${holder.replace('~', '=')}.${hash('sha256', peer).slice(0, 32)}`;
}

/** Whether a relation has been cleared, so that it is the same as having none. */
export function isEmptyRelation({ contact, blockedBy, invited, sameAs }: Relation): boolean {
  return !(contact || blockedBy || invited || sameAs);
}

/** What each principal has decided about others: contacts, blocks, and identities that are one contact. */
export class Relations {
  private readonly byHolder = new Map<string, Map<string, Relation>>();

  get(holder: string, peer: string): Relation | undefined {
    return this.byHolder.get(holder)?.get(peer);
  }

  of(holder: string): ReadonlyMap<string, Relation> {
    return this.byHolder.get(holder) ?? new Map();
  }

  set(relation: Relation): void {
    const { holder, peer } = relation;
    const own = this.byHolder.get(holder) ?? new Map<string, Relation>();
    if (isEmptyRelation(relation)) own.delete(peer);
    else own.set(peer, relation);
    if (own.size > 0) this.byHolder.set(holder, own);
    else this.byHolder.delete(holder);
  }

  clear(): void {
    this.byHolder.clear();
  }
}
