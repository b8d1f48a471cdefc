import { type ChildProcess, spawn } from 'node:child_process';

/**
 * Makes sure that a child is signalled however this process ends, even by kill -9: a shell waits on a pipe that then
 * closes. A negative `target` is a process group.
 */
export function stopWithParent(child: ChildProcess, target: number, signal: 'TERM' | 'KILL'): void {
  if (process.platform === 'win32' || child.pid === undefined) return;
  const watchdog = spawn(
    '/bin/sh',
    ['-c', 'read _; kill -s "$0" -- "$1"', signal, String(target)],
    {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    },
  );
  watchdog.on('error', () => undefined);
  child.once('exit', () => watchdog.kill('SIGKILL'));
}
