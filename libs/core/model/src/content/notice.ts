import { type Command, Message, Post, Priority, Role } from '@waggle/protocol';
import { BUS_HANDLE } from '../ids/handle.ts';
import { directConversationId, keyedMessageId } from '../ids/ids.ts';
import { directThreadName } from '../ids/thread-name.ts';

export interface Notice {
  readonly conversation: string;
  readonly action: NonNullable<Command['action']>;
}

/** Builds a message from the bus to an owner. Notices with the same key within a day are delivered once. */
export function noticeTo(
  owner: string,
  key: string,
  { label, ...text }: { label: string; subject: string; body: string },
): Notice {
  const conversation = directConversationId(BUS_HANDLE, owner);
  const thread = directThreadName(BUS_HANDLE, owner);
  const message = Message.create({
    ...text,
    id: keyedMessageId(conversation, BUS_HANDLE, key),
    sender: BUS_HANDLE,
    senderRole: Role.BUS,
    conversationId: conversation,
    thread,
    createdMs: Date.now(),
    kind: 'todo',
    priority: Priority.NORMAL,
    labels: [label],
  });
  const post = {
    message,
    sender: BUS_HANDLE,
    recipients: [owner],
    charter: { thread },
    keyed: true,
  };
  return { conversation, action: { $case: 'post', value: Post.create(post) } };
}
