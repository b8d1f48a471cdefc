import { BUS_HANDLE, type Content, handleOf, keyedMessageId } from '@waggle/model';
import {
  type Cue,
  type Expectation,
  Message,
  Post,
  Priority,
  Role,
  type StoredJob,
} from '@waggle/protocol';
import type { Kind, OrderContext } from './job.ts';

export interface JobMessage extends Partial<Content> {
  /**
   * Sends it as the job's starter. Otherwise the bus is the sender, and it is never scanned or
   * held.
   */
  readonly asStarter?: boolean;
  readonly to: string[];
  readonly stepKey?: string;
  readonly expects?: Expectation;
}

/** The id of the job's message that has this serial number or key. */
export function jobMessageId(job: StoredJob, sender: string, place: string | number): string {
  return keyedMessageId(job.id, sender, `cue ${job.started?.timeMs ?? 0} ${place}`);
}

/**
 * Posts a message in the conversation that has the job's own id. `position` is the message's place
 * in the job (a `Cue`), and `charter` is the header that opens the conversation.
 *
 * Dispatch accepts each serial number once, however late a repeat comes, so a replay sends nothing
 * twice. A message with no serial number is deduplicated only by its `key`.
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
    id: jobMessageId(job, sender, position.key ?? position.serial ?? 0),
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
