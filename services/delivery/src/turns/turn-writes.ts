/** Applies what turns store before they end: steps, waits, the ids of their sends, and sessions. */

import { leaseLost, WaggleError } from '@waggle/model';
import { type Cause, type TurnWrite, TurnWriteResult } from '@waggle/protocol';
import type { Transaction } from '../journal.ts';
import type { Partition } from '../partition.ts';
import { requireLease, type SavedStep, saveStep, startWait } from '../waiting/step-rules.ts';
import type { Place } from '../waiting/stepped-turns.ts';

const STORED: SavedStep = { number: 0, isUnsent: false };

export type WriteOutcome = SavedStep | WaggleError;

/** Brings in the versions that `applyWrite` compares. */
export async function loadSessionVersions(
  { state }: Partition,
  writes: TurnWrite[],
): Promise<void> {
  await Promise.all(writes.map((write) => write.base && state.sessions.version(write)));
}

/** A refusal is returned and not thrown, so that the rest of the transaction goes on. */
export function applyWrite(
  partition: Partition,
  transaction: Transaction,
  write: TurnWrite,
): WriteOutcome {
  try {
    return decide(partition, transaction, write);
  } catch (error) {
    if (error instanceof WaggleError) return error;
    throw error;
  }
}

function decide({ state }: Partition, transaction: Transaction, write: TurnWrite): SavedStep {
  const { action, span, base } = write;
  if (!action || !span)
    throw new WaggleError('internal', 'Delivery does not know this write. Upgrade it.');
  if (action.$case === 'step') return saveStep(transaction, write, action.value);
  if (action.$case === 'wait') {
    const saved = startWait(transaction, write, action.value);
    const { messageId: id } = action.value;
    if (saved.isUnsent)
      transaction.record(write, {
        $case: 'caused',
        value: { first: span.first, last: span.last, id },
      });
    return saved;
  }
  if (action.$case === 'caused') {
    transaction.record(write, {
      $case: 'caused',
      value: { first: span.first, last: span.last, id: action.value },
    });
    return STORED;
  }
  const version = base && state.sessions.knownVersion(write);
  // A write with no claim is an owner's, which starts a new session.
  if (!base && span.claim) requireLease(transaction, write);
  if (base && (version?.length !== base.length || version.crc32 !== base.crc32)) throw leaseLost();
  if (action.$case === 'sessionPart') {
    if (action.value.offset === 0) state.sessions.checkRoomToStage();
    transaction.record(write, { $case: 'sessionStaged', value: action.value });
  } else transaction.record(write, { $case: 'sessionSaved', value: action.value });
  return STORED;
}

export async function toWriteResult(
  partition: Partition,
  write: TurnWrite,
  outcome: WriteOutcome,
): Promise<TurnWriteResult> {
  if (outcome instanceof WaggleError)
    return TurnWriteResult.create({ failure: outcome.toFailure() });
  const cause = outcome.isUnsent
    ? await causeOf(partition, write, write.span?.first ?? 0)
    : undefined;
  return { failure: undefined, number: outcome.number, cause };
}

/** Places whatever a turn sends in its request's tree. `ordinal` is the turn's first. */
export async function causeOf(
  { state: { ledger } }: Partition,
  { agent, conversation }: Place,
  ordinal: number,
): Promise<Cause> {
  const entry = await ledger.entry(conversation, ordinal);
  const routing = (entry?.origin ? await ledger.entry(conversation, entry.origin) : entry)?.routing;
  // A turn's id can be made up, and must reveal nothing of another's messages.
  if (!routing?.recipients.some(({ principal }) => principal === agent))
    return { id: '', root: '', depth: 0 };
  const { id, cause } = routing;
  return { id, root: cause?.root || id, depth: cause?.depth ?? 0 };
}
