import { writeFileSync } from 'node:fs';
import { delimiter, dirname } from 'node:path';
import { type Bus, type BusOptions, connectBus } from '@waggle/bus';
import { findNatsServer } from '@waggle/local-broker';
import { quietTelemetry } from '@waggle/telemetry';
import { Child } from './child.ts';
import { freePort, ROOT, type Sandbox } from './sandbox.ts';

/** A real nats-server that keeps its port and its store across restarts. */
export class NatsServer {
  child!: Child;
  readonly url: string;

  /** Its configuration is the sandbox's `<name>.conf`. */
  constructor(
    private readonly sandbox: Sandbox,
    readonly name: string,
    readonly port: number,
    private readonly env: NodeJS.ProcessEnv = {},
    /** Starts it through `deploy/nats/start.sh`, as in a container. */
    private readonly scripted = false,
  ) {
    this.url = `nats://127.0.0.1:${port}`;
  }

  /** A single node, with no login unless the settings add one. */
  static async start(sandbox: Sandbox, settings: object = {}): Promise<NatsServer> {
    const port = await freePort();
    const name = `nats-${port}`;
    const jetstream = { store_dir: sandbox.path(name), sync_interval: 'always' };
    const config = { host: '127.0.0.1', port, jetstream, ...settings };
    writeFileSync(sandbox.path(`${name}.conf`), JSON.stringify(config, null, 2));
    return new NatsServer(sandbox, name, port).restart();
  }

  /** Kills it first, if it is running. */
  async restart(): Promise<this> {
    const { sandbox, name, env } = this;
    await this.child?.kill();
    const [program, config] = [await findNatsServer(), sandbox.path(`${name}.conf`)];
    const command = this.scripted
      ? ['sh', `${ROOT}/deploy/nats/start.sh`, config, sandbox.path(name)]
      : [program, '--config', config];
    const PATH = [dirname(program), process.env.PATH].join(delimiter);
    this.child = new Child(sandbox, command, { env: { ...env, PATH } });
    await this.child.says(/Server is ready/, 'stderr');
    return this;
  }
}

/** A connection such as a service has. */
export async function openBus(
  sandbox: Sandbox,
  url: string,
  options: Partial<BusOptions> = {},
): Promise<Bus> {
  const bus = await connectBus({
    servers: url.split(','),
    name: 'test',
    replicas: 1,
    telemetry: quietTelemetry(),
    ...options,
  });
  sandbox.onClose(() => bus.nats.close());
  return bus;
}
