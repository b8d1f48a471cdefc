import { untilCheckpointed } from '../harness/checkpoints.ts';
import type { SingleProcess } from '../harness/single-process.ts';
import { inFlight } from '../harness/until.ts';
import { type OldBuild, OldClients } from './old-clients.ts';
import type { OpenWork, OpenWorkKind } from './open-work.ts';
import * as access from './work/access.ts';
import { prepareUnreadEvents, unsentOutbound } from './work/adapters.ts';
import * as conversations from './work/conversations.ts';
import * as jobs from './work/jobs.ts';
import {
  BACKOFF_MS,
  backingOff,
  backingOffForLong,
  deadLetter,
  held,
  inProgress,
  queued,
  undispatched,
} from './work/messages.ts';

/** Kinds that are kept in buckets, where a checkpoint makes no difference. */
const IN_BUCKETS: Record<string, OpenWorkKind> = { ...access, schema: jobs.schema };

/** Kinds that are made twice: once to be behind a checkpoint, and once to be only in the logs. */
const IN_LOGS: Record<string, OpenWorkKind> = {
  queued,
  inProgress,
  deadLetter,
  held,
  ...conversations,
  round: jobs.round,
  waitingTask: jobs.waitingTask,
  runningTask: jobs.runningTask,
  sagaInMidStep: jobs.sagaInMidStep,
  stuckSaga: jobs.stuckSaga,
  unsentOutbound,
};

const backoffOf = (duration: string): NodeJS.ProcessEnv => ({
  WAGGLE_DELIVERY_BACKOFF: duration,
  WAGGLE_DELIVERY_MAX_BACKOFF: duration,
});

const handleOf = (kind: string, when: string): string =>
  `${kind.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}-${when}`;

export function clientsOf(build: OldBuild, waggle: SingleProcess): OldClients {
  return new OldClients(build, waggle, {
    grpc: waggle.url,
    http: waggle.httpUrl,
    nats: waggle.natsUrl,
  });
}

/**
 * Runs the old release on a new home, leaves every kind of work open, makes a backup, and kills it.
 * Returns the pieces of work by the handles of their agents.
 */
export async function fillStore(
  build: OldBuild,
  waggle: SingleProcess,
  backupFile: string,
  report: (line: string) => void,
): Promise<Map<string, OpenWork>> {
  const pieces = new Map<string, OpenWork>();
  const leaveOpen = async (
    old: OldClients,
    when: string,
    kinds: Record<string, OpenWorkKind>,
  ): Promise<void> => {
    const entries = Object.entries(kinds);
    await inFlight(4, entries.length, async (i) => {
      const [kind, make] = entries[i] as [string, OpenWorkKind];
      const me = handleOf(kind, when);
      const piece = await make(old, me).catch((cause: unknown) => {
        throw new Error(`the old release could not leave ${me} open`, { cause });
      });
      pieces.set(me, piece);
    });
  };

  waggle.checkout = build.folder;
  await waggle.up(backoffOf('1h'));
  let old = clientsOf(build, waggle);
  for (const command of ['agent add peer', 'owner add olga', 'agent add scout --me olga'])
    await old.cli(command);
  const addAgents = (when: string, kinds: string[]): Promise<void> =>
    inFlight(2, kinds.length, (i) => old.cli(`agent add ${handleOf(kinds[i] as string, when)}`));
  await addAgents('early', ['backingOff', ...Object.keys(IN_LOGS)]);
  await leaveOpen(old, 'early', { backingOff: backingOffForLong });
  // An adapter's message is retried after the same backoff, so the rest need a shorter one.
  await waggle.crashAndRestart(backoffOf(`${BACKOFF_MS}ms`));
  old = clientsOf(build, waggle);
  await leaveOpen(old, 'early', IN_LOGS);
  report(`waiting for checkpoints of ${pieces.size} pieces of work`);

  // These agents are added during the wait, since adding one writes to no log.
  const late = { ...IN_BUCKETS, ...IN_LOGS };
  await Promise.all([
    untilCheckpointed(waggle),
    addAgents('late', [...Object.keys(late), 'backingOff', 'undispatched', 'unreadEvents']),
  ]);
  report('leaving more work open, in the logs alone');
  await leaveOpen(old, 'late', late);
  const publishEvents = await prepareUnreadEvents(old, 'unread-events-late');
  const gateway = waggle.spawn('serve gateway --json --http-port 0 --grpc-port 0'.split(' '));
  const { grpc } = JSON.parse((await gateway.says(/.*\n/))[0]);
  await leaveOpen(old, 'late', { backingOff });

  // With `up` paused, its broker and the second gateway accept work that no service then reads.
  waggle.server.pause();
  pieces.set('unread-events-late', await publishEvents());
  await leaveOpen(new OldClients(build, waggle, { grpc }), 'late', { undispatched });
  await old.cli(`backup ${backupFile}`);
  await gateway.kill();
  await waggle.killWithBroker();
  return pieces;
}
