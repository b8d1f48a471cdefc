import { noticeTo } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/**
 * Tells an owner that requests are waiting. The notice's key changes only when the owner decides
 * one, so repeats are dropped until then. The request stands even if the notice cannot be stored.
 */
export async function notifyOwner(
  { directory, inbound, bus }: Pick<Dependencies, 'bus' | 'directory' | 'inbound'>,
  owner: string,
): Promise<void> {
  const key = `${owner} ${directory.byId(owner)?.requestReviews} requests`;
  const { conversation, action } = noticeTo(owner, key, {
    label: 'requests',
    subject: 'Requests wait for your decision',
    body: '`waggle request list` shows them. You get no more of these notices today, until you decide one.',
  });
  await inbound
    .submit(conversation, action)
    .catch((err: unknown) => bus.log.warn({ err, owner }, 'could not store a notice'));
}

/**
 * Counts a decision by the owner. The count is in a notice's key, so the next request or hold
 * brings a new notice.
 */
export async function countReview(
  { directory }: Pick<Dependencies, 'directory'>,
  owner: Principal,
  counter: 'reviews' | 'requestReviews',
): Promise<void> {
  await directory.update(owner, { [counter]: (directory.byId(owner.id)?.[counter] ?? 0) + 1 });
}
