import { OPERATOR, parseHandle, WaggleError } from '@waggle/model';
import { type Principal, Role } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { unknownHandle } from './handles.ts';

/** Returns the caller's current record, or that of its own agent if `typed` names one. */
export async function selfOrOwnAgent(
  { directory }: Pick<Dependencies, 'directory'>,
  caller: Principal,
  typed: string,
): Promise<Principal> {
  const handle = typed ? parseHandle(typed) : caller.handle;
  await directory.refresh();
  const subject = directory.byHandle(handle);
  if (!subject) throw unknownHandle(directory, caller, handle);
  if (directory.isOrOwns(caller.id, subject.id)) return subject;
  throw new WaggleError(
    'forbidden',
    `Only ${handle} and its owner can do that, and this key is ${caller.handle}'s.`,
  );
}

/** `what` completes "Only an owner can", as in "add agents". */
export function requireOwner({ handle, role, owner }: Principal, what: string): void {
  if (role === Role.OWNER) return;
  throw new WaggleError(
    'forbidden',
    `Only an owner can ${what}, and ${handle} is an agent. Use the key of ${owner}.`,
  );
}

/** `what` completes "Only the operator", as in "manages owners". */
export function requireOperator({ id }: Principal, what: string): void {
  if (id !== OPERATOR)
    throw new WaggleError('forbidden', `Only the operator, ${OPERATOR}, ${what}.`);
}
