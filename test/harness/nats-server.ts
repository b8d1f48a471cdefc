import { writeFileSync } from 'node:fs';
import { type Bus, connectBus } from '@waggle/bus';
import { findNatsServer } from '@waggle/local-broker';
import { createLogger } from '@waggle/telemetry';
import { Child } from './child.ts';
import { freePort, type Sandbox } from './sandbox.ts';

/** A real nats-server that keeps its port and its store across restarts. */
export class NatsServer {
  private constructor(
    private readonly launch: () => Promise<Child>,
    readonly url: string,
    readonly store: string,
    public child: Child,
  ) {}

  static async start(sandbox: Sandbox, settings: object = {}, port?: number): Promise<NatsServer> {
    const listen = port ?? (await freePort());
    const store = sandbox.path(`nats-${listen}`);
    const jetstream = { store_dir: store, sync_interval: 'always' };
    writeFileSync(
      `${store}.conf`,
      JSON.stringify({ host: '127.0.0.1', port: listen, jetstream, ...settings }, null, 2),
    );
    const launch = async (): Promise<Child> => {
      const child = new Child(sandbox, [await findNatsServer(), '--config', `${store}.conf`]);
      await child.says(/Server is ready/, 'stderr');
      return child;
    };
    return new NatsServer(launch, `nats://127.0.0.1:${listen}`, store, await launch());
  }

  async restart(): Promise<void> {
    await this.child.kill();
    this.child = await this.launch();
  }
}

/** A connection such as a service has. */
export async function openBus(
  sandbox: Sandbox,
  url: string,
  options: { partitions?: number; user?: string; password?: string } = {},
): Promise<Bus> {
  const log = createLogger('silent');
  const bus = await connectBus({
    servers: url.split(','),
    name: 'test',
    replicas: 1,
    log,
    ...options,
  });
  sandbox.onClose(() => bus.nats.close());
  return bus;
}
