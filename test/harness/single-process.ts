import type { Bus } from '@waggle/bus';
import { readWhileRunning } from '@waggle/home';
import type { Child } from './child.ts';
import { openBus } from './nats-server.ts';
import { freePort, type Sandbox } from './sandbox.ts';
import { Waggle } from './waggle.ts';

/** `waggle up`, on ports that it keeps across restarts. */
export class SingleProcess extends Waggle {
  url = '';
  httpUrl = '';
  natsUrl = '';
  server!: Child;

  static async start(sandbox: Sandbox, env: NodeJS.ProcessEnv = {}): Promise<SingleProcess> {
    const ports = {
      WAGGLE_HTTP_PORT: String(await freePort()),
      WAGGLE_GRPC_PORT: String(await freePort()),
      WAGGLE_NATS_PORT: String(await freePort()),
    };
    const waggle = new SingleProcess(sandbox, { ...ports, ...env });
    await waggle.up();
    return waggle;
  }

  async up(env: NodeJS.ProcessEnv = {}): Promise<void> {
    this.server = this.spawn(['up', '--json'], { env });
    const [line] = await this.server.says(/.*\n/);
    ({ grpc: this.url, http: this.httpUrl, nats: this.natsUrl } = JSON.parse(line));
    this.hangUp();
  }

  async crashAndRestart(env?: NodeJS.ProcessEnv): Promise<void> {
    await this.server.kill();
    await this.up(env);
  }

  get brokerPid(): number | undefined {
    return readWhileRunning(this.home.path('broker', 'process.json'))?.pid;
  }

  openBus(): Promise<Bus> {
    return openBus(this.sandbox, this.natsUrl, this.home.brokerLogin());
  }
}
