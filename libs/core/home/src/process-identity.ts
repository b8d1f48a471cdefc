import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { errno } from '@waggle/model';
import { readIfPresent } from './private-file.ts';

/** A process id alone is not enough: after a crash or a reboot it may be another program's. */
export interface ProcessIdentity {
  readonly pid: number;
  readonly started: string;
}

export function identify(pid: number): ProcessIdentity {
  return { pid, started: startOf(pid) ?? '' };
}

export function isRunning({ pid, started }: ProcessIdentity): boolean {
  return startOf(pid) === started;
}

/** Reads a JSON file that describes a process, unless that process has ended. */
export function readWhileRunning<T extends ProcessIdentity>(path: string): T | undefined {
  const text = readIfPresent(path);
  try {
    const record = JSON.parse(text ?? '') as T;
    return Number.isInteger(record.pid) && isRunning(record) ? record : undefined;
  } catch {
    return undefined;
  }
}

/** Undefined for a process that has ended, zombies included. */
function startOf(pid: number): string | undefined {
  try {
    if (process.platform === 'linux') {
      const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
      const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
      // The main thread can be a zombie while others still hold the process's files and ports.
      return fields[0] === 'Z' && fields[17] === '1' ? undefined : `${boot}/${fields[19]}`;
    }
    process.kill(pid, 0);
    if (process.platform === 'win32') return '';
    const env = { PATH: process.env.PATH, TZ: 'UTC' };
    return execFileSync('ps', ['-o', 'lstart=', '-p', String(pid)], { encoding: 'utf8', env });
  } catch (error) {
    if (errno(error) === 'EMFILE') throw error;
    return undefined;
  }
}
