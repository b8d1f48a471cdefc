import { existsSync } from 'node:fs';
import type { Client } from '@waggle/client';
import { Home, keyFromVariable } from '@waggle/home';
import { OPERATOR, parseHandle, WaggleError } from '@waggle/model';
import { Role } from '@waggle/protocol';
import { type Command, Option } from 'commander';

export interface SessionOptions {
  me?: string;
  json?: boolean;
}

export interface Session {
  readonly client: Client;
  readonly url: string;
  /** Where this bus's keys are kept. */
  readonly home: Home;
}

/** Adds a command that talks to a running bus, with the `--me` and `--json` flags. */
export function clientCommand(parent: Command, usage: string, description: string): Command {
  return parent
    .command(usage)
    .description(description)
    .addOption(
      new Option('--me <handle>', `whose key to use (default: ${OPERATOR})`).env('WAGGLE_ME'),
    )
    .option('--json', 'print JSON');
}

/** Finds the bus and a key. WAGGLE_URL and WAGGLE_KEY win over what is in the home. */
export async function openSession({ me }: SessionOptions): Promise<Session> {
  const { env } = process;
  const home = Home.from(env);
  const handle = me === undefined ? undefined : parseHandle(me);
  const url = gatewayUrl(home);
  const ca = env.WAGGLE_CA;
  const keys = keysFor(home, url);
  const { Client } = await import('@waggle/client');
  const local = (who: string): Session => ({
    url,
    home: keys,
    client: new Client({ url, ca, key: keys.readKey(who) ?? localKey(home, who) }),
  });
  if (!env.WAGGLE_KEY) return local(handle ?? OPERATOR);

  const client = new Client({ url, ca, key: keyFromVariable(env.WAGGLE_KEY) });
  const { profile } = handle ? await client.directory.whoAmI() : { profile: undefined };
  if (!handle || profile?.handle === handle) return { url, home: keys, client };
  client.close();
  // An owner who adds agents to a cluster has their keys here, and may want to act as one.
  if (profile?.role === Role.OWNER && keys.readKey(handle)) return local(handle);
  throw new WaggleError(
    'forbidden',
    `WAGGLE_KEY is the key of ${profile?.handle}, not of ${handle}. Unset it, or leave out --me.`,
  );
}

export function gatewayUrl(home: Home): string {
  const url = process.env.WAGGLE_URL || home.addresses()?.grpc;
  if (url) return url;
  throw new WaggleError(
    'unavailable',
    `Waggle is not running in ${home.root}. Start it with \`waggle up\` (or \`npm start\`), ` +
      'or set WAGGLE_URL to reach a cluster.',
  );
}

/**
 * Returns where the keys for the bus at `url` are kept. A home that has its own bus keeps a remote
 * bus's keys in a separate folder, so that neither overwrites the other's.
 */
export function keysFor(home: Home, url: string): Home {
  const isOwn =
    !existsSync(home.path('data')) ||
    url.replace('localhost', '127.0.0.1').endsWith(home.addresses()?.grpc ?? '\0');
  return isOwn ? home : new Home(home.path('remotes', encodeURIComponent(url).slice(0, 200)));
}

function localKey(home: Home, handle: string): string {
  const key = home.readKey(handle);
  if (key) return key;
  const add =
    handle === OPERATOR ? '' : `Add the agent with \`waggle agent add ${handle}\`, or set`;
  throw new WaggleError(
    handle === OPERATOR ? 'unauthenticated' : 'not_found',
    `There is no key for ${handle} in ${home.path('keys')}. ${add || 'Set'} WAGGLE_KEY.`,
  );
}
