import type { Directory } from '@waggle/directory';
import { WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import { Role } from '@waggle/protocol';

/** Finds who an `authorization` header belongs to. */
export async function authenticate(directory: Directory, header: unknown): Promise<Principal> {
  const principal = await holderOf(directory, header);
  if (principal.role !== Role.ADAPTER) return principal;
  // An adapter may not use the API, because its inbox holds messages from before their redaction.
  throw new WaggleError(
    'forbidden',
    `${principal.handle} is an adapter, whose key is for the broker. Use an agent's or an owner's.`,
  );
}

/** Like `authenticate`, but accepts an adapter's key too. */
export async function holderOf(directory: Directory, header: unknown): Promise<Principal> {
  const key = typeof header === 'string' ? /^Bearer +(\S+)$/i.exec(header)?.[1] : undefined;
  if (key === undefined) {
    throw new WaggleError('unauthenticated', 'No key was given. Send `authorization: Bearer KEY`.');
  }
  // The key may have been made a moment ago, on another gateway.
  let principal = directory.byKey(key);
  if (!principal || principal.deactivated) {
    await directory.refresh();
    principal = directory.byKey(key);
  }
  if (principal && !principal.deactivated) return principal;
  throw principal ? deactivated(principal) : invalidKey();
}

export function deactivated({ handle, owner }: Principal): WaggleError {
  return new WaggleError(
    'forbidden',
    `${handle} is deactivated. Ask ${owner} to run \`waggle agent reactivate ${handle}\`.`,
  );
}

export function invalidKey(): WaggleError {
  return new WaggleError(
    'unauthenticated',
    'The key is not valid: it is mistyped, revoked or for another bus. Check WAGGLE_KEY or --me; ' +
      '`waggle agent add` makes a new agent and key.',
  );
}
