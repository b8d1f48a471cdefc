import { isIdentity } from '@waggle/model';
import { Principal, type Routing, Stage } from '@waggle/protocol';
import { resolveIdentity } from './access-policy.ts';
import type { Directory } from './directory.ts';

type Known = Pick<Directory, 'relations' | 'ownerOf'>;

/** The parts of a message's routing that decide who sees it. */
export type Audience = Pick<
  Routing,
  'sender' | 'outsider' | 'recipients' | 'refusal' | 'confinedTo'
>;

/** `peer` is a principal's id, or an identity on a channel. */
export function hasBlocked(directory: Known, holder: string, peer: string): boolean {
  const { relations } = directory;
  if (!isIdentity(peer))
    return [peer, directory.ownerOf(peer)].some((one) => relations.get(holder, one)?.blockedBy);
  const to = Principal.create({ id: holder, owner: directory.ownerOf(holder) });
  return resolveIdentity(relations, [peer], to).known === 'blocked';
}

/** Whether a member of the conversation sees this message. Verdicts filter every read. */
export function isVisibleTo(directory: Known, audience: Audience, member: string): boolean {
  const { sender, outsider, recipients, refusal, confinedTo } = audience;
  if (refusal) return false;
  if (sender === member) return true;
  const own = recipients.find(({ principal }) => principal === member);
  if (own) return own.verdict === Stage.QUEUED;
  // The message was not addressed to this member, so no verdict is stored, and the same rules are applied now.
  if (confinedTo && confinedTo !== directory.ownerOf(member)) return false;
  if (hasBlocked(directory, member, outsider || sender)) return false;
  return (
    recipients.length === 0 ||
    recipients.some(({ verdict }) => verdict === Stage.QUEUED || verdict === Stage.HANDLED)
  );
}
