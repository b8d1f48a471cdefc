/**
 * Session cookies, and the checks that they need: a browser sends its cookie with any request here,
 * whichever page made it.
 */
import { isIP } from 'node:net';
import { quote, WaggleError } from '@waggle/model';
import type { Principal } from '@waggle/protocol';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { LIFE_MS } from '../../access/sign-in-store.ts';
import type { Dependencies } from '../../dependencies.ts';

const parseUrl = (text: string): URL | undefined =>
  URL.canParse(text) ? new URL(text) : undefined;

/**
 * Refuses an unknown Host, which may be a name that an attacker's DNS has pointed at this address.
 */
export function requireKnownHost(
  { config }: Dependencies,
  { headers: { host = '' } }: FastifyRequest,
): void {
  const name = parseUrl(`http://${host}`)?.hostname ?? '';
  if (
    isIP(name.replace(/^\[|\]$/g, '')) ||
    name === 'localhost' ||
    config.http.names.includes(name)
  )
    return;
  throw new WaggleError(
    'forbidden',
    `This gateway does not answer browsers as ${quote(name)}. Add that name to http.names.`,
  );
}

/**
 * Refuses a request from another site's page. A browser sends Origin with every request but a plain
 * GET, which changes nothing.
 */
export function requireOwnPage(deps: Dependencies, request: FastifyRequest): void {
  requireKnownHost(deps, request);
  const { origin, host, 'sec-fetch-site': site = 'none' } = request.headers;
  const isOwn =
    origin === undefined
      ? request.method === 'GET'
      : parseUrl(origin)?.host === host?.toLowerCase();
  if (!isOwn || (site !== 'same-origin' && site !== 'none'))
    throw new WaggleError(
      'forbidden',
      "This request did not come from the gateway's own page. Programs send a key instead.",
    );
}

/**
 * The name includes the port, because cookies ignore ports and two buses on one machine would sign
 * each other out.
 */
const cookieName = ({ port }: FastifyRequest): string => `waggle_${port || 'session'}`;

export function sessionIn(request: FastifyRequest): string | undefined {
  return new RegExp(`(?:^|; *)${cookieName(request)}=([\\w-]+)`).exec(
    request.headers.cookie ?? '',
  )?.[1];
}

/** Sets the session cookie. An empty token removes it. */
export function setSession(request: FastifyRequest, reply: FastifyReply, token: string): void {
  const secure =
    request.protocol === 'https' || request.headers.origin?.startsWith('https:') ? '; Secure' : '';
  reply.header(
    'set-cookie',
    `${cookieName(request)}=${token}; Path=/; HttpOnly; SameSite=Strict; Max-Age=${token ? LIFE_MS.session / 1000 : 0}${secure}`,
  );
}

export async function signedIn(
  deps: Dependencies,
  request: FastifyRequest,
): Promise<Principal | undefined> {
  const token = sessionIn(request);
  if (!token) return undefined;
  requireOwnPage(deps, request);
  return deps.signIns.holderOf(token);
}
