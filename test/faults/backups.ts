import { rmSync } from 'node:fs';
import { append } from '@waggle/model';
import type { Cluster } from '../harness/cluster.ts';
import { inSandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight, until } from '../harness/until.ts';
import { addFindings, type Findings, noFindings } from './checker.ts';
import type { JobWorkload } from './job-workload.ts';
import { checkWaiting } from './waiting-checker.ts';
import type { WaitingSnapshot, WaitingWorkload } from './waiting-workload.ts';
import type { Workload } from './workload.ts';

/** A backup may fail while no broker can write, provided that it says so. */
const TRIES = 5;

interface Backup {
  readonly file: string;
  /** By thread: the messages that had been acknowledged when it began. */
  readonly acknowledged: Map<string, number[]>;
  readonly sagas: string[];
  readonly waiting: WaitingSnapshot;
}

/** Backups made in the middle of the faults, and what each must therefore hold. */
export class Backups {
  private readonly made: Backup[] = [];

  constructor(
    private readonly cluster: Cluster,
    private readonly workload: Workload,
    private readonly jobs: JobWorkload,
    private readonly waiting: WaitingWorkload,
  ) {}

  get count(): number {
    return this.made.length;
  }

  /** Returns a line for the report. */
  async make(): Promise<string> {
    const { cluster } = this;
    const file = cluster.sandbox.path(`backup-${this.count + 1}`);
    for (let tries = 1; ; tries++) {
      const backup = {
        file,
        acknowledged: this.acknowledged(),
        sagas: [...this.jobs.sagas.keys()],
        waiting: this.waiting.snapshot(),
      };
      const { code, stdout, stderr } = await cluster.run(`backup ${file}`, {
        env: cluster.login('backup'),
      });
      if (code === 0) return `backup ${this.made.push(backup)}, at try ${tries}: ${stdout.trim()}`;
      if (tries === TRIES) throw new Error(`no backup could be made: ${stderr}`);
    }
  }

  /** Restores each into a new home, finishes the turns that were waiting, and reads it back. */
  async check(findings: Findings): Promise<void> {
    for (const [i, backup] of this.made.entries()) {
      await inSandbox(async (sandbox) => {
        const ports = { WAGGLE_HTTP_PORT: '0', WAGGLE_GRPC_PORT: '0', WAGGLE_NATS_PORT: '0' };
        const copy = new SingleProcess(sandbox, ports);
        await copy.json(`restore ${backup.file}`);
        await copy.up();
        const name = `backup ${i + 1}`;
        const [history] = await Promise.all([
          this.waiting.finishIn(copy, backup.waiting),
          checkRestored(copy, backup, name, findings),
        ]);
        const own = noFindings();
        checkWaiting(history, own);
        addFindings(findings, own, `${name}: `);
      });
      rmSync(backup.file);
    }
  }

  private acknowledged(): Map<string, number[]> {
    const numbers = new Map<string, number[]>();
    for (const { thread, number, acknowledged } of this.workload.history.sends)
      if (acknowledged) append(numbers, thread, number);
    return numbers;
  }
}

async function checkRestored(
  copy: SingleProcess,
  backup: Backup,
  name: string,
  findings: Findings,
): Promise<void> {
  for (const [thread, acknowledged] of backup.acknowledged) {
    // Once a new message is in the thread, so is everything that was still to be dispatched.
    const { id } = await until('it takes a message', () =>
      copy.as('user').bus.send({ to: ['ann'], thread, body: 'end', idempotencyKey: 'end' }),
    );
    await until('that is queued', async () => (await copy.stage(id)) === 'queued');
    const numbers = (await copy.thread('user', thread))
      .slice(0, -1)
      .map(({ body }) => Number(body));
    const stored = new Set(numbers);
    const missing = acknowledged.filter((number) => !stored.has(number));
    if (missing.length > 0)
      findings.lost.push(`${name}: ${thread} lacks ${missing.length}, from ${missing[0]}`);
    if (stored.size < numbers.length)
      findings.duplicated.push(`${name}: ${thread} stores a message twice`);
    else if (numbers.some((number, i) => number < (numbers[i - 1] ?? 0)))
      findings.reordered.push(`${name}: ${thread} is out of order`);
  }
  await inFlight(8, backup.sagas.length, async (i) => {
    const id = backup.sagas[i] as string;
    await copy
      .as('chair')
      .sagas.getSaga({ id })
      .catch((error: Error) => findings.lost.push(`${name}: saga ${id}: ${error.message}`));
  });
}
