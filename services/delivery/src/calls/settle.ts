import { type SettleRequest, type SettleResponse, Stage } from '@waggle/protocol';
import type { Partition } from '../partition.ts';

/** Marks one message handled, if it is still pending. Reading a message does not end a turn that has steps. */
export async function settle(
  { journal }: Partition,
  { agent, conversation, ordinal }: SettleRequest,
): Promise<SettleResponse> {
  await journal.transact(({ inboxes, record }) => {
    const mailbox = inboxes.find(agent, conversation);
    const first = mailbox?.pending.list.find((run) => run.origin === ordinal)?.first ?? ordinal;
    if (!mailbox?.pending.within(first, first).length || first <= (mailbox.turn?.takenThrough ?? 0))
      return;
    const value = {
      first,
      last: first,
      stage: Stage.HANDLED,
      reason: 'It was read.',
      wasRead: true,
    };
    record(mailbox, { $case: 'settled', value });
  }, true).committed;
  return {};
}
