import { type Bus, inboundLog, store } from '@waggle/bus';
import { directConversationId, keyedMessageId, partitionOf } from '@waggle/model';
import { encode, InboundBatch, type Origin, Priority } from '@waggle/protocol';

export interface Letter extends Partial<Origin> {
  to: string;
  body: string;
  /** The same key gives the same one message. */
  key: string;
  thread?: string;
}

/** Stores a message from someone outside, as a channel does. Returns its id. */
export async function writeFromOutside(
  bus: Bus,
  { to, body, key, thread = 'mail', ...origin }: Letter,
): Promise<string> {
  const sender = 'mail';
  const conversationId = directConversationId(thread, to);
  const id = keyedMessageId(conversationId, sender, key);
  const message = {
    id,
    conversationId,
    sender,
    body,
    priority: Priority.NORMAL,
    createdMs: Date.now(),
  };
  const value = { message, sender, recipients: [to], charter: { thread }, keyed: true, origin };
  const batch = InboundBatch.create({
    writer: 'test',
    commands: [{ action: { $case: 'post', value } }],
  });
  await store(
    bus,
    inboundLog(partitionOf(conversationId, bus.partitions)).subject,
    encode(InboundBatch, batch),
  );
  return id;
}
