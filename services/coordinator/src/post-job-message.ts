import { BUS_HANDLE, type Content, handleOf, keyedMessageId } from '@waggle/model';
import { type Cue, Message, Post, Priority, Role, type StoredJob } from '@waggle/protocol';
import type { Kind, OrderContext } from './job.ts';

export interface JobMessage extends Partial<Content> {
  /** Without it the bus speaks, which nothing scans or holds. */
  readonly asStarter?: boolean;
  readonly to: string[];
  readonly stepKey?: string;
}

/**
 * A message in the conversation that has the job's own id. Dispatch takes each serial number once, however
 * long ago it was, so a replay says nothing twice. One with no number has only its `key` for that.
 */
export function postJobMessage(
  job: StoredJob,
  kind: Kind,
  position: Partial<Cue> & { key?: string },
  { asStarter, to, ...content }: JobMessage,
  context: OrderContext,
): void {
  const { id, owner } = job;
  const sender = asStarter ? job.starter : BUS_HANDLE;
  const epoch = job.started?.timeMs ?? 0;
  const thread = `${kind}/${id}`;
  const message = Message.create({
    priority: Priority.NORMAL,
    ...content,
    id: keyedMessageId(id, sender, `cue ${epoch} ${position.key ?? position.serial}`),
    sender: handleOf(sender),
    senderRole: !asStarter ? Role.BUS : sender === owner ? Role.OWNER : Role.AGENT,
    conversationId: id,
    thread,
    createdMs: context.atMs,
  });
  const post = Post.create({
    sender,
    recipients: to,
    charter: { thread, owner, job: true },
    keyed: !!position.key,
    cue: { ...position, epoch },
  });
  context.submit(id, { $case: 'post', value: { ...post, message } });
}
