import { formatTurnId } from '@waggle/model';
import { Stage, type WithdrawRequest, type WithdrawResponse } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import { ordinalsOf } from '../inbox/runs.ts';
import { EVENTS_PER_STEP } from '../journal.ts';
import type { Partition } from '../partition.ts';

/**
 * Takes a cancelled message out of its recipients' inboxes. If it is in a turn, the whole turn ends, as
 * by an interrupt: its lease stays until its holder ends it.
 */
export async function withdraw(
  partition: Partition,
  request: WithdrawRequest,
): Promise<WithdrawResponse> {
  const { state, journal, directory } = partition;
  const { conversation, ordinal, reason, actor } = request;
  const response: WithdrawResponse = { count: 0, turnIds: [] };
  for (const [i, agent] of request.recipients.entries()) {
    const mailbox = state.inboxes.find(agent, conversation);
    const range = mailbox && rangeToEnd(mailbox, ordinal);
    if (!mailbox || !range) continue;
    if (!directory.isOrOwns(actor, agent) && !(await hasOneSender(partition, mailbox, range)))
      continue;
    journal.transact(({ record }) => {
      if (mailbox.pending.within(range.first, range.last).length === 0) return;
      const { lease } = mailbox;
      if (lease && lease.first >= range.first && lease.first <= range.last)
        response.turnIds.push(formatTurnId({ agent, conversation, span: lease }));
      record(mailbox, {
        $case: 'settled',
        value: { ...range, stage: Stage.EXPIRED, reason, wasRead: false },
      });
      response.count++;
    });
    if (i % EVENTS_PER_STEP === 0) await journal.settled();
  }
  return response;
}

/** The ordinals of the turn that has this message, or else its own. Undefined if it is not in the mailbox. */
function rangeToEnd(
  mailbox: Mailbox,
  ordinal: number,
): { first: number; last: number } | undefined {
  const at = mailbox.pending.list.find(({ origin }) => origin === ordinal)?.first ?? ordinal;
  if (mailbox.pending.within(at, at).length === 0) return undefined;
  const turn = mailbox.turnRange;
  return turn && turn.first <= at && at <= turn.last ? turn : { first: at, last: at };
}

/** In a group, one member must not be able to end the turn that is also answering another. */
async function hasOneSender(
  { state: { ledger } }: Partition,
  { conversation, pending }: Mailbox,
  range: { first: number; last: number },
): Promise<boolean> {
  const origins = pending
    .within(range.first, range.last)
    .flatMap((run) => run.origin || ordinalsOf([run]));
  if (origins.length === 1) return true;
  const entries = await Promise.all(origins.map((ordinal) => ledger.entry(conversation, ordinal)));
  return new Set(entries.map((entry) => entry?.routing?.sender)).size === 1;
}
