import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { newIssuer, permissionsFor } from '@waggle/bus';
import { NatsServer } from './nats-server.ts';
import { freePort, ROOT, type Sandbox } from './sandbox.ts';

export const passwordOf = (user: string): string => `password-of-${user}`;

export const ISSUER = await newIssuer();

export interface ClusterNode extends NatsServer {
  /** Serves the broker's `/healthz`. */
  readonly monitorUrl: string;
  /** Gives it the `deploy/nats` files of that checkout, which it reads at its next restart. */
  configure(checkout: string): void;
}

export const NODE_NAMES = ['nats-1', 'nats-2', 'nats-3'];

export interface ClusterOptions {
  /** The port through which one node reaches another's route port. With it, they have no other way. */
  routeThrough?(from: string, to: string, port: number): Promise<number>;
  /** Starts each node through `deploy/nats/start.sh`. */
  scripted?: boolean;
}

/** Three nodes on the configuration that we ship, users and permissions included. */
export async function startNatsCluster(
  sandbox: Sandbox,
  checkout = ROOT,
  { routeThrough, scripted }: ClusterOptions = {},
): Promise<ClusterNode[]> {
  const nodes: { name: string; port: number; routePort: number }[] = [];
  for (const name of NODE_NAMES) {
    nodes.push({ name, port: await freePort(), routePort: await freePort() });
  }
  const users = [...Object.keys(permissionsFor(1)), 'route', 'doorkeeper'];
  const shared = {
    ...Object.fromEntries(
      users.map((user) => [`${user.toUpperCase()}_PASSWORD`, passwordOf(user)]),
    ),

    NODE_STORE: '4GB',
    ISSUER_KEY: ISSUER.key,
    CLUSTER_STORE: '12GB',
  };
  return Promise.all(
    nodes.map(async ({ name, port, routePort }) => {
      const monitor = `127.0.0.1:${await freePort()}`;
      const routes: string[] = [];
      for (const other of nodes.filter((node) => node.name !== name)) {
        const at = (await routeThrough?.(name, other.name, other.routePort)) ?? other.routePort;
        routes.push(`nats://route:${passwordOf('route')}@127.0.0.1:${at}`);
      }
      // Nodes tell one another their addresses, so each gives one at which nothing listens.
      const advertise = routeThrough ? `\n  advertise: "127.0.0.1:${await freePort()}"` : '';
      const configure = (from: string): void => {
        copyFileSync(`${from}/deploy/nats/accounts.conf`, sandbox.path(`${name}-accounts.conf`));
        const config = readFileSync(`${from}/deploy/nats/nats.conf`, 'utf8')
          .replace('port: 4222', `listen: 127.0.0.1:${port}`)
          .replace('port: 6222', `listen: 127.0.0.1:${routePort}${advertise}`)
          .replace('http_port: 8222', `http: ${monitor}`)
          .replace('"accounts.conf"', `"${name}-accounts.conf"`)
          .replace('"/data"', JSON.stringify(sandbox.path(name)));
        writeFileSync(sandbox.path(`${name}.conf`), config);
      };
      configure(checkout);
      const env = { ...shared, SERVER_NAME: name, ROUTES: JSON.stringify(routes) };
      const server = new NatsServer(sandbox, name, port, env, scripted);
      return Object.assign(server, { configure, monitorUrl: `http://${monitor}` }).restart();
    }),
  );
}
