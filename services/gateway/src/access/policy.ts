/** What the gateway can tell from the directory alone, so that a sender hears of it without dispatch. */
import { type Approach, policyRefusal } from '@waggle/directory';
import { Ground, type Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';

/** A refusal is checked again with the directory up to date, since an approval may be a moment old. */
export async function groundAgainst(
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

/** Writing to someone first lets them answer, whatever the writer's own policy. */
export async function invite(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  id: string,
): Promise<void> {
  const other = directory.byId(id);
  const ground = other && policyRefusal(directory.relations, other, caller, 'direct');
  if (ground === Ground.OWNER_ONLY || ground === Ground.CONTACT_REQUIRED)
    await directory.relate(caller.id, id, { invited: true });
}
