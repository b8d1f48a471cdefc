import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '..', '..');

/** A temporary folder, and everything that has to be stopped before it is removed. */
export class Sandbox {
  readonly folder = mkdtempSync(join(tmpdir(), 'waggle-test-'));
  private readonly undo: (() => unknown)[] = [];

  path(...names: string[]): string {
    return join(this.folder, ...names);
  }

  /** These run in reverse order. */
  onClose(step: () => unknown): void {
    this.undo.push(step);
  }

  async close(): Promise<void> {
    const failures: unknown[] = [];
    for (let step = this.undo.pop(); step; step = this.undo.pop()) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
    if (failures.length > 0) throw new AggregateError(failures, 'could not clean up');
  }
}

export async function inSandbox<T>(work: (sandbox: Sandbox) => Promise<T>): Promise<T> {
  const sandbox = new Sandbox();
  try {
    return await work(sandbox);
  } finally {
    await sandbox.close();
  }
}

/**
 * For a server that restarts on one port. It comes from below the range that the system hands out,
 * so no outgoing connection takes it while the server is down. Nor does another test: the UDP port
 * of the same number is its lock, held until this process ends.
 */
export async function freePort(): Promise<number> {
  for (let tries = 1; ; tries++) {
    const port = randomInt(10_000, 32_000);
    const lock = createSocket('udp4').unref();
    try {
      await once(lock.bind(port, '127.0.0.1'), 'listening');
      const server = createServer().listen(port, '127.0.0.1');
      await once(server, 'listening');
      await new Promise((resolve) => server.close(resolve));
      return port;
    } catch (error) {
      lock.close();
      if (tries === 50) throw error;
    }
  }
}
