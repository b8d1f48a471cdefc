/**
 * The access checks that need only the directory, so that a sender is refused without waiting for
 * dispatch.
 */
import { type Approach, policyRefusal } from '@waggle/directory';
import { Ground, type Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/**
 * Returns the reason (a `Ground`, in the proto) why the caller may not reach `id`, or UNSPECIFIED
 * if it may. A refusal is checked again with the directory up to date, since an approval may be a
 * moment old.
 */
export async function refusalReason(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  id: string,
  approach: Approach,
): Promise<Ground> {
  const ask = (): Ground => {
    const to = directory.byId(id);
    return to ? policyRefusal(directory.relations, caller, to, approach) : Ground.UNSPECIFIED;
  };
  if (!ask()) return Ground.UNSPECIFIED;
  await directory.refresh();
  return ask();
}

/** Lets `id` answer the caller, who is writing to it first, whatever the caller's own policy. */
export async function invite(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  id: string,
): Promise<void> {
  const other = directory.byId(id);
  const reason = other && policyRefusal(directory.relations, other, caller, 'direct');
  if (reason === Ground.OWNER_ONLY || reason === Ground.CONTACT_REQUIRED)
    await directory.relate(caller.id, id, { invited: true });
}
