import { OPERATOR, WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import { z } from 'zod';
import { redeemLink, signIn, signOut } from '../../../access/sign-ins.ts';
import { requireOwnPage, sessionIn, setSession, signedIn } from '../browser.ts';
import { type Route, route } from '../route.ts';

const session = z.object({ owner: z.string().nullable(), isOperator: z.boolean() });

const sessionOf = (owner: Principal | undefined): z.output<typeof session> => ({
  owner: owner?.handle ?? null,
  isOperator: owner?.id === OPERATOR,
});

export const sessionRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/session',
    summary: "Whom the browser's cookie has signed in, if anyone.",
    keyless: true,
    response: session,
    handle: async ({ deps, request }) => sessionOf(await signedIn(deps, request)),
  }),
  route({
    method: 'POST',
    path: '/session',
    summary: "Trade an owner's key for a cookie, which works in its place from the console's page.",
    response: session,
    async handle({ deps, caller, request, reply }) {
      requireOwnPage(deps, request);
      // A cookie is not accepted here, because it could then renew itself for ever.
      if (!request.headers.authorization)
        throw new WaggleError('unauthenticated', 'Signing in needs the key itself.');
      setSession(request, reply, await signIn(deps, caller, 'session'));
      return sessionOf(caller);
    },
  }),
  route({
    method: 'POST',
    path: '/session/link',
    summary: 'Trade the token of a sign-in link for a cookie, once.',
    keyless: true,
    body: z.strictObject({ token: z.string() }),
    response: session,
    async handle({ deps, body, request, reply }) {
      requireOwnPage(deps, request);
      const { owner, token } = await redeemLink(deps, body.token);
      setSession(request, reply, token);
      return sessionOf(owner);
    },
  }),
  route({
    method: 'DELETE',
    path: '/session',
    summary: 'Sign out.',
    response: session,
    async handle({ deps, request, reply }) {
      await signOut(deps, sessionIn(request) ?? '');
      setSession(request, reply, '');
      return sessionOf(undefined);
    },
  }),
];
