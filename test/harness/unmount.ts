import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Sandbox } from './sandbox.ts';

/**
 * Unmounts a folder when the sandbox closes, and also if this process is killed: a shell does it once
 * its input ends. A lazy unmount cannot fail as busy.
 */
export function unmountOnClose(sandbox: Sandbox, folder: string): void {
  const shell = spawn('sh', ['-c', 'read _; umount --lazy "$0"', folder], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const closed = once(shell, 'close').catch(() => undefined);
  sandbox.onClose(() => {
    shell.stdin.on('error', () => undefined).end();
    return closed;
  });
}
