import { findProgram } from '@waggle/home';
import { Child } from './child.ts';
import { freePort, type Sandbox } from './sandbox.ts';

export interface RedisServer {
  readonly host: string;
  readonly port: number;
}

/** Redis from PATH, writing to the same disk as the broker. */
export async function startLocalRedis(sandbox: Sandbox, flags: string[]): Promise<RedisServer> {
  const program = findProgram('redis-server');
  if (!program)
    throw new Error('redis-server is not on PATH. Install it: `apt-get install redis-server`.');
  const port = await freePort();
  const address = ['--bind', '127.0.0.1', '--port', String(port)];
  const child = new Child(sandbox, [
    program,
    ...address,
    '--dir',
    sandbox.folder,
    '--save',
    '',
    ...flags,
  ]);
  await child.says(/Ready to accept connections/);
  return { host: '127.0.0.1', port };
}
