import type { Bus } from '@waggle/bus';
import { isRunning, readWhileRunning } from '@waggle/home';
import type { Child } from './child.ts';
import { openBus } from './nats-server.ts';
import { TEST_PARTITIONS } from './partitions.ts';
import { freePort, type Sandbox } from './sandbox.ts';
import { until } from './until.ts';
import { Waggle } from './waggle.ts';

/** `waggle up`, on ports that it keeps across restarts. */
export class SingleProcess extends Waggle {
  url = '';
  httpUrl = '';
  natsUrl = '';
  server!: Child;

  static async start(sandbox: Sandbox, env: NodeJS.ProcessEnv = {}): Promise<SingleProcess> {
    const waggle = await SingleProcess.create(sandbox, { ...TEST_PARTITIONS, ...env });
    await waggle.up();
    return waggle;
  }

  /** Chooses its ports, and starts nothing. */
  static async create(sandbox: Sandbox, env: NodeJS.ProcessEnv = {}): Promise<SingleProcess> {
    const ports = {
      WAGGLE_HTTP_PORT: String(await freePort()),
      WAGGLE_GRPC_PORT: String(await freePort()),
      WAGGLE_NATS_PORT: String(await freePort()),
    };
    return new SingleProcess(sandbox, { ...ports, ...env });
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

  /** Kills `up` and its broker together, so that neither can write anything on its way out. */
  async killWithBroker(): Promise<void> {
    const broker = readWhileRunning(this.home.path('broker', 'process.json'));
    if (!broker) throw new Error('the broker is not running');
    // Paused first, or it would start another broker.
    this.server.pause();
    process.kill(broker.pid, 'SIGKILL');
    await this.server.kill();
    await until('the broker has ended', () => !isRunning(broker));
  }

  get brokerPid(): number | undefined {
    return readWhileRunning(this.home.path('broker', 'process.json'))?.pid;
  }

  openBus(): Promise<Bus> {
    return openBus(this.sandbox, this.natsUrl, this.home.brokerLogin());
  }
}
