/** Runs Restate. The parts of its SDK that are used are typed here, because it is absent when types are checked. */

import { once } from 'node:events';
import { createServer, type Http2ServerRequest, type Http2ServerResponse } from 'node:http2';
import { dirname, join } from 'node:path';
import { Child } from '../../harness/child.ts';
import { freePort, type Sandbox } from '../../harness/sandbox.ts';
import { until } from '../../harness/until.ts';
import { installPeer } from './install.ts';

const HOST = '127.0.0.1';

export interface RestateContext {
  run<T>(name: string, work: () => T): Promise<T>;
  serviceClient(service: { name: string }): { handle(input: string): Promise<string> };
}

interface Definition {
  name: string;
  handlers: { handle(context: RestateContext, input: string): Promise<unknown> };
}

interface Deployment {
  /** Restate runs the handlers of a virtual object one at a time for each key. */
  object: Definition;
  /** A service has no keys, and its calls run side by side. */
  service: Definition;
}

interface RestateSdk {
  object(definition: Definition): unknown;
  service(definition: Definition): unknown;
  createEndpointHandler(options: {
    services: unknown[];
  }): (request: Http2ServerRequest, response: Http2ServerResponse) => void;
}

/** Starts a server, and serves the deployment to it from this process. Returns the URL that takes calls. */
export async function startRestate(sandbox: Sandbox, deployment: Deployment): Promise<string> {
  const require = installPeer('restate');
  supplyWithResolvers();
  // The SDK reads this when it loads. By default it logs each call to standard output.
  process.env.RESTATE_LOGGING = 'WARN';
  const uri = await serve(sandbox, require('@restatedev/restate-sdk'), deployment);

  const manifest = require.resolve('@restatedev/restate-server-linux-x64/package.json');
  const program = join(dirname(manifest), 'bin', 'restate-server');
  const [ingress, admin] = [`${HOST}:${await freePort()}`, `${HOST}:${await freePort()}`];
  const listeners = `--listen-mode tcp --bind-ip ${HOST} --advertised-host ${HOST} --bind-port ${await freePort()}`;
  const server = new Child(sandbox, [program, ...listeners.split(' ')], {
    env: {
      RESTATE_DISABLE_TELEMETRY: 'true',
      DO_NOT_TRACK: '1',
      RESTATE_BASE_DIR: sandbox.path('restate'),
      // As many as Waggle has.
      RESTATE_DEFAULT_NUM_PARTITIONS: '8',
      RESTATE_INGRESS__BIND_ADDRESS: ingress,
      RESTATE_ADMIN__BIND_ADDRESS: admin,
    },
  });
  await until('Restate has registered the deployment', async () => {
    if (!server.running) return true;
    const registered = await fetch(`http://${admin}/deployments`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ uri }),
    });
    if (!registered.ok) throw new Error(await registered.text());
    return (await fetch(`http://${ingress}/restate/health`)).ok;
  });
  if (!server.running) throw new Error(`Restate did not start:\n${server.stdout}${server.stderr}`);
  return `http://${ingress}`;
}

async function serve(
  sandbox: Sandbox,
  sdk: RestateSdk,
  { object, service }: Deployment,
): Promise<string> {
  const port = await freePort();
  const services = [sdk.object(object), sdk.service(service)];
  const endpoint = createServer(sdk.createEndpointHandler({ services }));
  await once(endpoint.listen(port, HOST), 'listening');
  sandbox.onClose(() => new Promise((resolve) => endpoint.close(resolve)));
  return `http://${HOST}:${port}`;
}

/** The SDK needs `Promise.withResolvers`, which Node 20 lacks. */
function supplyWithResolvers(): void {
  if ('withResolvers' in Promise) return;
  Object.assign(Promise, {
    withResolvers() {
      let resolve: unknown;
      let reject: unknown;
      const promise = new Promise((onValue, onError) => {
        resolve = onValue;
        reject = onError;
      });
      return { promise, resolve, reject };
    },
  });
}
