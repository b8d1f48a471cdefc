import type { Directory } from '@waggle/directory';
import { checkLimit, didYouMean, LIMITS, parseHandle, WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';

/** Turns typed handles into principals, without repeats. */
export async function resolveRecipients(
  directory: Directory,
  caller: Principal,
  typed: string[],
): Promise<Principal[]> {
  checkLimit('The message', typed.length, LIMITS.recipients, 'recipients', 'Use several threads.');
  const handles = [...new Set(typed.map(parseHandle))];
  if (handles.some((handle) => !directory.byHandle(handle))) await directory.refresh();
  return handles.map((handle) => {
    const principal = directory.byHandle(handle);
    if (principal) return principal;
    throw unknownHandle(directory, caller, handle);
  });
}

export function unknownHandle(
  directory: Directory,
  caller: Principal,
  handle: string,
): WaggleError {
  const known = directory.ownerAndAgents(caller.owner).map((principal) => principal.handle);
  const hint = didYouMean(handle, known);
  return new WaggleError(
    'not_found',
    `Nobody has the handle ${handle}. ${hint && `${hint} `}\`waggle who\` lists the handles, and ` +
      `\`waggle agent add ${handle}\` adds one.`,
  );
}
