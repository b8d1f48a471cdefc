import { type MessagePlace, StoredStep } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import { ordinalsOf } from '../inbox/runs.ts';
import type { Transaction } from '../journal.ts';
import type { Partition } from '../partition.ts';
import { keyOf, StepReader } from './step-reader.ts';
import type { SteppedTurn } from './stepped-turn.ts';

/**
 * Keeps waiting turns whole through retention. A turn that refers to a message from before `horizonMs`
 * gets a copy of every message that it refers to, in its step log. Call it before the outbound log is
 * purged. Holding the purge back instead would let one turn keep a whole partition's history.
 */
export async function copyExpiringMessages(partition: Partition, horizonMs: number): Promise<void> {
  for (const mailbox of [...partition.state.inboxes.turns.mailboxes]) {
    const { turn } = mailbox;
    if (!turn) continue;
    turn.oldestMs ??= await oldestTime(partition, mailbox, turn);
    if (Math.max(turn.oldestMs, turn.copiedBeforeMs) < horizonMs)
      await copyMessages(partition, mailbox, turn);
  }
}

/** An answer is always later than the turn's own messages, so only those and its history count. */
async function oldestTime(
  { state }: Partition,
  { conversation, pending }: Mailbox,
  turn: SteppedTurn,
): Promise<number> {
  const runs = pending.within(turn.first, turn.takenThrough);
  const earlier = [...turn.historyOrdinals, ...runs.flatMap(({ origin }) => origin || [])];
  const entry =
    earlier.length > 0 && (await state.ledger.entry(conversation, Math.min(...earlier)));
  return Math.min(
    runs[0]?.fromMs ?? 0,
    entry === false ? Number.POSITIVE_INFINITY : (entry?.atMs ?? 0),
  );
}

async function copyMessages(
  partition: Partition,
  mailbox: Mailbox,
  turn: SteppedTurn,
): Promise<void> {
  const { conversation } = mailbox;
  const [beforeMs, results] = [Date.now(), turn.names.length];
  const reader = new StepReader(partition, mailbox, turn);
  const places: MessagePlace[] = ordinalsOf(mailbox.pending.within(turn.first, turn.last)).map(
    (ordinal) => ({ conversation, ordinal }),
  );
  const copied = new Set<string>();
  for await (const { step } of reader.records()) {
    if (step.message && step.kind) places.push(step.message);
    else if (step.message) copied.add(keyOf(step.message));
  }
  const store = (change: Parameters<Transaction['record']>[1]): Promise<unknown> =>
    partition.journal.transact(({ record }) => mailbox.turn === turn && record(mailbox, change))
      .committed;
  const copy = async (
    message: MessagePlace,
    read: () => Promise<Uint8Array | undefined>,
  ): Promise<void> => {
    const value = copied.has(keyOf(message)) ? undefined : await read();
    if (value) await store({ $case: 'stepped', value: StoredStep.create({ message, value }) });
  };
  for (const place of places) await copy(place, () => reader.message(place));
  for (const ordinal of turn.historyOrdinals)
    await copy({ conversation, ordinal }, () => reader.historyMessage(ordinal));
  // A wait that ended meanwhile may refer to a message that was missed, so the next sweep looks again.
  await store({
    $case: 'copied',
    value: { beforeMs: turn.names.length === results ? beforeMs : 1 },
  });
}
