import { spawnSync } from 'node:child_process';
import { findProgram } from '@waggle/home';
import { Child } from './child.ts';
import { freePort, type Sandbox } from './sandbox.ts';

const IMAGE = 'redis:7-bookworm';

/** Redis from PATH. It keeps its port across restarts, and writes to the same disk as the broker. */
export class RedisServer {
  child!: Child;
  readonly host = '127.0.0.1';

  private constructor(
    private readonly sandbox: Sandbox,
    private readonly command: string[],
    readonly port: number,
  ) {}

  /** `portFlags` is for a server that takes only TLS. */
  static async start(
    sandbox: Sandbox,
    flags: string[] = [],
    portFlags = ['--port'],
  ): Promise<RedisServer> {
    const program = findProgram('redis-server');
    if (!program)
      throw new Error('redis-server is not on PATH. Install it: `apt-get install redis-server`.');
    const port = await freePort();
    const address = ['--bind', '127.0.0.1', ...portFlags, String(port)];
    const command = [program, ...address, '--dir', sandbox.folder, '--save', '', ...flags];
    return new RedisServer(sandbox, command, port).restart();
  }

  get url(): string {
    return `redis://${this.host}:${this.port}`;
  }

  async restart(): Promise<this> {
    await this.child?.kill();
    this.child = new Child(this.sandbox, this.command);
    await this.child.says(/Ready to accept connections/);
    return this;
  }
}

/** The URL of a Redis from testcontainers where an engine runs, else from PATH, else undefined. */
export async function anyRedis(sandbox: Sandbox): Promise<string | undefined> {
  if (spawnSync('docker', ['info'], { timeout: 10_000 }).status === 0) {
    const { GenericContainer } = await import('testcontainers');
    const container = await new GenericContainer(IMAGE).withExposedPorts(6379).start();
    sandbox.onClose(() => container.stop());
    console.warn(`Redis is ${IMAGE}, from testcontainers.`);
    return `redis://${container.getHost()}:${container.getMappedPort(6379)}`;
  }
  return findProgram('redis-server') && (await RedisServer.start(sandbox)).url;
}
