import { type ChildProcess, spawn } from 'node:child_process';
import type { Sandbox } from './sandbox.ts';
import { until } from './until.ts';

const KEPT_OUTPUT = 64 * 1024 * 1024;

export interface Outcome {
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export interface ChildOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  input?: string | Buffer;
}

/** A real process, which the sandbox ends if the test does not. */
export class Child {
  stdout = '';
  stderr = '';
  running = true;
  readonly process: ChildProcess;
  readonly done: Promise<Outcome>;

  constructor(sandbox: Sandbox, [program = '', ...args]: string[], options: ChildOptions = {}) {
    // The developer's own settings must not leak into a test.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('WAGGLE_'));
    const env = { ...Object.fromEntries(inherited), ...options.env };
    this.process = spawn(program, args, { cwd: options.cwd ?? sandbox.folder, env });
    this.process.stdin?.on('error', () => undefined).end(options.input);
    for (const name of ['stdout', 'stderr'] as const) {
      this.process[name]?.setEncoding('utf8').on('data', (text: string) => {
        if (this[name].length < KEPT_OUTPUT) this[name] += text;
      });
    }
    this.done = new Promise((resolve) => {
      this.process.once('error', (error) => {
        this.stderr += error.message;
      });
      this.process.once('close', (code) => {
        this.running = false;
        resolve({ code, stdout: this.stdout, stderr: this.stderr });
      });
    });
    sandbox.onClose(() => this.stop());
  }

  get pid(): number {
    return this.process.pid ?? Number.NaN;
  }

  /** Waits for output, and fails at once if the process ends without it. */
  async says(
    pattern: RegExp,
    stream: 'stdout' | 'stderr' = 'stdout',
    withinMs?: number,
  ): Promise<RegExpExecArray> {
    await until(
      `${this.process.spawnargs.join(' ')} says ${pattern}`,
      () => {
        return pattern.test(this[stream]) || !this.running;
      },
      withinMs,
    ).catch(() => undefined);
    const match = pattern.exec(this[stream]);
    if (match) return match;
    throw new Error(
      `${this.process.spawnargs.join(' ')} never said ${pattern}:\n${this.stdout}${this.stderr}`,
    );
  }

  pause(): void {
    this.process.kill('SIGSTOP');
  }

  resume(): void {
    this.process.kill('SIGCONT');
  }

  kill(): Promise<Outcome> {
    this.process.kill('SIGKILL');
    return this.done;
  }

  async stop(): Promise<Outcome> {
    if (!this.running) return this.done;
    this.resume();
    this.process.kill('SIGTERM');
    const timer = setTimeout(() => this.kill(), 30_000);
    return this.done.finally(() => clearTimeout(timer));
  }
}
