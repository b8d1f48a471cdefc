import { inSandbox, ROOT, type Sandbox } from '../harness/sandbox.ts';
import { SingleProcess } from '../harness/single-process.ts';
import { inFlight } from '../harness/until.ts';
import { complaintsIn, describeError } from './complaints.ts';
import { clientsOf, fillStore } from './fill-store.ts';
import type { OldBuild } from './old-clients.ts';
import type { OpenWork } from './open-work.ts';

/** A running task's host is not connected to the restored store, and must not be missed there. */
const ENV = { WAGGLE_TASKS_LEASE: '1h' };

export interface StoreResult {
  /** Pieces of open work that the old release left. */
  open: number;
  /** How many of them were found, and how many finished, on the same home and from the backup. */
  upgraded: Counts;
  restored: Counts;
  failures: string[];
}

interface Counts {
  found: number;
  finished: number;
}

/** Today's code takes over the home of a release that was killed, and then restores its backup. */
export async function upgradeStore(
  sandbox: Sandbox,
  build: OldBuild,
  report: (line: string) => void,
): Promise<StoreResult> {
  const backupFile = sandbox.path('old.backup');
  const waggle = await SingleProcess.create(sandbox, ENV);
  const pieces = [...(await fillStore(build, waggle, backupFile, report))];
  report(`the old release was killed with ${pieces.length} pieces of work open`);
  const failures: string[] = [];

  async function goOn(server: SingleProcess, where: 'upgraded' | 'restored'): Promise<Counts> {
    await server.up();
    const bus = clientsOf(build, server);
    const counts = { found: 0, finished: 0 };
    // The latest go first, so that a backoff is tried while it still has time to run.
    const latestFirst = pieces.toReversed();
    await inFlight(6, pieces.length, async (i) => {
      const [name, piece] = latestFirst[i] as [string, OpenWork];
      try {
        await piece.check(bus);
        counts.found++;
        if (piece.heldByClient && where === 'restored') return;
        await piece.finish(bus);
        counts.finished++;
      } catch (error) {
        failures.push(`${where} store, ${name}: ${describeError(error)}`);
      }
    });
    failures.push(...complaintsIn(server.server.stderr));
    report(`the ${where} store had ${counts.found}, and ${counts.finished} were finished`);
    return counts;
  }

  waggle.checkout = ROOT;
  const upgraded = await goOn(waggle, 'upgraded');
  const restored = await inSandbox(async (other) => {
    const copy = await SingleProcess.create(other, ENV);
    await copy.json(['restore', backupFile]);
    return goOn(copy, 'restored');
  });
  return { open: pieces.length, upgraded, restored, failures };
}
