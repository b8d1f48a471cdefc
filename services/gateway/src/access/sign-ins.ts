import { WaggleError } from '@waggle/model';
import type { CreateSignInLinkResponse, Principal } from '@waggle/protocol';
import type { Dependencies } from '../dependencies.ts';
import { chargeCaller } from '../messages/send-rates.ts';
import { requireOwner } from './authorize.ts';
import type { SignInKind } from './sign-in-store.ts';

export async function signIn(
  deps: Pick<Dependencies, 'config' | 'live' | 'signIns'>,
  caller: Principal,
  kind: SignInKind,
): Promise<string> {
  requireOwner(caller, 'sign in to the console');
  await chargeCaller(deps, caller);
  return deps.signIns.issue(kind, caller);
}

/** The token is in the fragment, which a browser sends to no server and so to no log. */
export const linkPath = (token: string): string => `/#/sign-in/${token}`;

export async function createSignInLink(
  deps: Pick<Dependencies, 'config' | 'live' | 'signIns'>,
  caller: Principal,
): Promise<CreateSignInLinkResponse> {
  return { path: linkPath(await signIn(deps, caller, 'link')) };
}

/** Uses up a sign-in link, and returns its owner with the token of a new session. */
export async function redeemLink(
  { signIns }: Pick<Dependencies, 'signIns'>,
  linkToken: string,
): Promise<{ owner: Principal; token: string }> {
  const owner = await signIns.end('link', linkToken);
  if (!owner)
    throw new WaggleError(
      'unauthenticated',
      'That link has been used, or is over an hour old. `waggle console` prints a new one.',
    );
  return { owner, token: await signIns.issue('session', owner) };
}

export async function signOut(
  { signIns }: Pick<Dependencies, 'signIns'>,
  token: string,
): Promise<void> {
  await signIns.end('session', token);
}
