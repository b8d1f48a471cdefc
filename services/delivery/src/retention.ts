/**
 * Applies retention to a partition. The outbound log is both queue and history, so the broker's own
 * `max_age` would delete unhandled messages silently. Here every such message gets its `expired`
 * receipt first, and only then is it purged.
 */

import {
  CheckpointStore,
  ledgerStream,
  outboundLog,
  purgeThrough,
  sequenceBefore,
  setMaxAge,
  traceRetentionMs,
} from '@waggle/bus';
import { formatDuration } from '@waggle/model';
import { DispatchCheckpoint, type InboxEvent, type Run, Stage } from '@waggle/protocol';
import type { Mailbox } from './inbox/mailbox.ts';
import { EVENTS_PER_STEP } from './journal.ts';
import { lastOrdinalWhere } from './ledger/last-ordinal-where.ts';
import type { Dependencies, Partition } from './partition.ts';
import { copyExpiringMessages } from './waiting/copy-messages.ts';
import { endWaitsForRemoved } from './waiting/wait-timer.ts';

/** A turn with steps that is ready to go on waits for its agent for this long, or for retention if that is longer. */
const UNCLAIMED_TURN_MS = 24 * 3_600_000;

type Change = InboxEvent['change'];

/**
 * Turns off the broker's `max_age` on the ledger, which earlier releases set. The sweep trims the
 * ledger instead, so that a backup in progress can delay it.
 */
export function stopLedgerAging({ bus }: Dependencies, partition: number): Promise<void> {
  return setMaxAge(bus, ledgerStream(partition).stream, 0);
}

export function expiryOf({ config }: Dependencies): number {
  return Math.min(config.delivery.expireAfter ?? config.retention, config.retention);
}

/**
 * Expires old messages and dead letters, and those of removed agents, then trims the ledger and the
 * outbound log. `checkpointed` is the outbound sequence in delivery's last checkpoint.
 */
export async function sweep(partition: Partition, checkpointed: number): Promise<void> {
  const { bus, config, directory, state, journal } = partition;
  const nowMs = Date.now();
  const mailboxes = [...state.inboxes.all()];
  await directory.refresh();

  await endWaitsForRemoved(partition);
  const due: [Mailbox, Change][] = [];
  for (const mailbox of mailboxes) {
    const changes = directory.isRemoved(mailbox.agent)
      ? removedRecipientChanges(mailbox)
      : await expiredChanges(partition, mailbox, nowMs);
    for (const change of changes) due.push([mailbox, change]);
  }
  while (due.length > 0) {
    await journal.transact(({ record }) => {
      for (const [mailbox, change] of due.splice(0, EVENTS_PER_STEP)) record(mailbox, change);
    }).committed;
  }
  state.sweptBeforeMs = nowMs - config.retention;

  const { stream } = outboundLog(state.partition);
  const old = await sequenceBefore(bus, stream, nowMs - config.retention);
  if (old > 0) await copyExpiringMessages(partition, nowMs - config.retention);

  const ledger = ledgerStream(state.partition).stream;
  await purgeThrough(
    bus,
    ledger,
    await sequenceBefore(bus, ledger, nowMs - traceRetentionMs(config.retention)),
  );

  // Dispatch and delivery both replay this log from their checkpoints, so nothing after either
  // checkpoint may be purged.
  if (old === 0) return;
  const dispatch = await CheckpointStore.open(bus, 'dispatch', state.partition, DispatchCheckpoint);
  await purgeThrough(bus, stream, Math.min(old, checkpointed, await dispatch.version()));
}

function expire(first: number, last: number, reason: string): Change {
  return { $case: 'settled', value: { first, last, stage: Stage.EXPIRED, reason, wasRead: false } };
}

function discard(ordinal: number, reason: string): Change {
  return { $case: 'discarded', value: { ordinal, reason } };
}

function removedRecipientChanges({ pending, dead }: Mailbox): Change[] {
  const changes = [...(dead?.keys() ?? [])].map((at) => discard(at, 'its recipient was removed'));
  const last = pending.list.at(-1)?.last;
  return last ? [...changes, expire(1, last, 'Its recipient was removed.')] : changes;
}

async function expiredChanges(
  partition: Partition,
  mailbox: Mailbox,
  nowMs: number,
): Promise<Change[]> {
  const { state, config } = partition;
  const { conversation } = mailbox;
  const horizon = nowMs - config.retention;
  const expiry = expiryOf(partition);
  const lastBefore = (first: number, last: number, timeMs: number): Promise<number> =>
    lastOrdinalWhere(state.ledger, conversation, first, last, (entry) => entry.atMs < timeMs);
  const isPastRetention = async ({ first, origin, fromMs }: Run): Promise<boolean> => {
    const ordinal = origin || first;
    return (
      (origin > 0 || fromMs < horizon) && (await lastBefore(ordinal, ordinal, horizon)) === ordinal
    );
  };

  const changes: Change[] = [];
  const reason = `It was not handled within ${formatDuration(expiry)}.`;
  const { turn, lease } = mailbox;
  if (
    turn &&
    !lease &&
    !turn.parked &&
    turn.activeMs < nowMs - Math.max(config.retention, UNCLAIMED_TURN_MS)
  )
    changes.push(expire(turn.first, turn.takenThrough, 'Its agent never came back to its turn.'));
  // Any other turn that has begun is left to finish, however long it waits.
  for (const run of mailbox.pending.within(
    (mailbox.turnRange?.last ?? 0) + 1,
    Number.POSITIVE_INFINITY,
  )) {
    let last = 0;
    if (run.untilMs < nowMs - expiry || (run.origin > 0 && (await isPastRetention(run))))
      last = run.last;
    else if (run.fromMs < nowMs - expiry)
      last = await lastBefore(run.first, run.last, nowMs - expiry);
    if (last >= run.first) changes.push(expire(run.first, last, reason));
  }
  for (const [ordinal, { run }] of [...(mailbox.dead ?? [])]) {
    if (run && (await isPastRetention(run))) changes.push(discard(ordinal, 'past retention'));
  }
  return changes;
}
