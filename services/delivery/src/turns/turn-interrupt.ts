import { type HaltRequest, type HaltResponse, Stage } from '@waggle/protocol';
import type { Partition } from '../partition.ts';

const MAX_REPORTED_DROPS = 1000;

/**
 * Answers the Halt call: marks the turn that is running or waiting handled, so that it is never retried, and with
 * `drop` expires the messages queued behind it. The lease stays until its holder ends it. The
 * holder learns that it should at its next renewal, if not before.
 */
export async function interruptTurn(
  { state, journal }: Partition,
  { agent, conversation, drop }: HaltRequest,
): Promise<HaltResponse> {
  const { result, committed } = journal.transact(({ inboxes, record }) => {
    const mailbox = inboxes.find(agent, conversation);
    const lease = mailbox?.lease;
    const dropped: number[] = [];
    if (!mailbox) return { lease, dropped };
    const { turnRange } = mailbox;
    if (turnRange) {
      const reason = 'Its owner interrupted the turn.';
      record(mailbox, {
        $case: 'settled',
        value: { ...turnRange, stage: Stage.HANDLED, reason, wasRead: false },
      });
    }
    const last = mailbox.pending.list.at(-1)?.last;
    if (drop && last) {
      for (
        let next = mailbox.pending.after(0);
        next && dropped.length < MAX_REPORTED_DROPS;
        next = mailbox.pending.after(next.ordinal)
      ) {
        dropped.push(next.run.origin || next.ordinal);
      }
      record(mailbox, {
        $case: 'settled',
        value: {
          first: 1,
          last,
          stage: Stage.EXPIRED,
          reason: 'Its owner dropped it.',
          wasRead: false,
        },
      });
    }
    return { lease, dropped };
  }, true);
  await committed;
  const entries = await Promise.all(
    result.dropped.map((ordinal) => state.ledger.entry(conversation, ordinal)),
  );
  return { lease: result.lease, droppedIds: entries.flatMap((entry) => entry?.routing?.id ?? []) };
}
