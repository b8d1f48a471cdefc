import { noticeTo } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/** One notice until the owner next decides one. The request stands even if the notice cannot be stored. */
export async function tellOwner(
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

/** After this, the next request or hold brings a new notice. */
export async function noteReview(
  { directory }: Pick<Dependencies, 'directory'>,
  owner: Principal,
  at: 'reviews' | 'requestReviews',
): Promise<void> {
  await directory.update(owner, { [at]: (directory.byId(owner.id)?.[at] ?? 0) + 1 });
}
