import { Client } from '@waggle/client';
import { Home, keyFromVariable } from '@waggle/home';
import { parseHandle, WaggleError } from '@waggle/model';

export interface ConnectionOptions {
  /** The agent's key. The default is WAGGLE_KEY, or else the saved key of `handle`. */
  apiKey?: string | undefined;
  /**
   * The agent whose key `waggle agent add` saved on this machine. It is ignored if `apiKey` or
   * WAGGLE_KEY is set.
   */
  handle?: string | undefined;
  /** The gateway's gRPC address. The default is WAGGLE_URL, or else the bus running in WAGGLE_HOME. */
  url?: string | undefined;
  /** Another name for `url`. */
  baseUrl?: string | undefined;
  /** The path of a PEM file to trust for a `grpcs://` address. The default is WAGGLE_CA. */
  ca?: string | undefined;
}

function gatewayOf({ url, baseUrl, ca }: ConnectionOptions): {
  url: string;
  ca: string | undefined;
} {
  const { env } = process;
  const home = Home.from(env);
  const address = url || baseUrl || env.WAGGLE_URL || home.addresses()?.grpc;
  if (address) return { url: address, ca: ca ?? env.WAGGLE_CA };
  const fix = 'Start it with `waggle up`, or set WAGGLE_URL.';
  throw new WaggleError('unavailable', `Waggle is not running in ${home.root}. ${fix}`);
}

/** @internal */
export function connectWithoutKey(options: ConnectionOptions): Client {
  return new Client(gatewayOf(options));
}

/** @internal */
export function connect(options: ConnectionOptions): Client {
  const { apiKey, handle } = options;
  const { env } = process;
  const home = Home.from(env);
  const gateway = gatewayOf(options);
  const key =
    apiKey ||
    (env.WAGGLE_KEY && keyFromVariable(env.WAGGLE_KEY)) ||
    (handle && home.readKey(parseHandle(handle)));
  if (!key) {
    const fix = `Make one with \`waggle agent add ${handle ?? 'HANDLE'}\`, and give it as WAGGLE_KEY or apiKey.`;
    throw new WaggleError('unauthenticated', `The agent has no key. ${fix}`);
  }
  return new Client({ ...gateway, key });
}
