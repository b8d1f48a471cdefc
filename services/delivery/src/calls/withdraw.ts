import { formatTurnId, handleOf, WAIT_FAILURES } from '@waggle/model';
import { Stage, type WithdrawRequest, type WithdrawResponse } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';
import type { Transaction } from '../journal.ts';
import type { Partition } from '../partition.ts';
import { endWait } from '../waiting/step-rules.ts';

/** Each makes up to two events. */
const RECIPIENTS_PER_STEP = 200;

/**
 * Takes a cancelled message out of its recipients' inboxes, and touches no other request's. A turn that it
 * started ends as by an interrupt, so its lease stays until its holder ends it, and the turn's other
 * messages then get a turn of their own. A turn that an earlier message started goes on without it.
 */
export async function withdraw(
  { journal }: Partition,
  request: WithdrawRequest,
): Promise<WithdrawResponse> {
  const { conversation, ordinal, reason } = request;
  const response: WithdrawResponse = { count: 0, turnIds: [] };
  for (const left = [...request.recipients]; left.length > 0; ) {
    await journal.transact((transaction) => {
      for (const agent of left.splice(0, RECIPIENTS_PER_STEP)) {
        const mailbox = transaction.inboxes.find(agent, conversation);
        const at = mailbox?.pending.list.find(({ origin }) => origin === ordinal)?.first ?? ordinal;
        if (mailbox?.pending.within(at, at).length) {
          if (mailbox.lease?.first === at)
            response.turnIds.push(formatTurnId({ agent, conversation, span: mailbox.lease }));
          expire(transaction, mailbox, at, reason);
          response.count++;
        } else if (request.isQuestion && endWaitFor(transaction, conversation, agent, reason))
          response.count++;
      }
    }).committed;
  }
  return response;
}

/** What a turn has taken with `nextMessage` is part of its request, and ends with it. */
function expire({ record }: Transaction, mailbox: Mailbox, ordinal: number, reason: string): void {
  const { turn } = mailbox;
  const settle = (first: number, last: number): void =>
    record(mailbox, {
      $case: 'settled',
      value: { first, last, stage: Stage.EXPIRED, reason, wasRead: false },
    });
  if (turn?.first === ordinal && turn.takenThrough > turn.last)
    settle(turn.last + 1, turn.takenThrough);
  settle(ordinal, ordinal);
}

/** A question or an approval that has been read is in no inbox, but is still waited for. */
function endWaitFor(
  transaction: Transaction,
  conversation: string,
  recipient: string,
  reason: string,
): boolean {
  const waiter = transaction.inboxes.turns.waits.forQuestionIn(conversation);
  if (waiter?.wait.recipient !== recipient) return false;
  endWait(transaction, waiter, {
    failure: WAIT_FAILURES.questionEnded(handleOf(recipient), Stage.EXPIRED, reason),
  });
  return true;
}
