import { BUS_HANDLE, handleOf, howToDecide, keyedMessageId } from '@waggle/model';
import {
  type Conversation,
  type Entry,
  encode,
  Message,
  Posted,
  Priority,
  Role,
  Stage,
} from '@waggle/protocol';
import type { PostCommand } from '../read-commands.ts';

/** An agent that replied to every reminder would otherwise be reminded for ever. */
export const MAX_REMINDERS = 10;

/**
 * Makes the bus's answer to a reply that decided nothing, which says how to decide the approval whose
 * id is `about`. Someone on a channel is given another `body`.
 */
export function reminderEntry(
  { charter }: Conversation,
  { conversation, post, message: reply, atMs }: PostCommand,
  about: string,
  { id = keyedMessageId(conversation, BUS_HANDLE, reply.id), body = howToDecide(about) } = {},
): Partial<Entry> {
  const message = Message.create({
    id,
    sender: BUS_HANDLE,
    senderRole: Role.BUS,
    to: [handleOf(post.sender)],
    conversationId: conversation,
    thread: charter?.thread,
    createdMs: atMs,
    priority: Priority.NORMAL,
    labels: ['approval-reminder'],
    refs: [about, reply.id],
    // On a channel it keeps the reply's subject, so that a mail client shows it in the same thread.
    subject: post.origin ? '' : 'Your reply decided nothing',
    body,
  });
  const value = Posted.create({
    routing: {
      id,
      sender: BUS_HANDLE,
      recipients: [{ principal: post.sender, verdict: Stage.QUEUED }],
      confinedTo: charter?.job ? charter.owner : '',
    },
    message: encode(Message, message),
    priority: Priority.NORMAL,
  });
  return { content: { $case: 'posted', value } };
}
