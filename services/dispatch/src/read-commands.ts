import type { StoredRecord } from '@waggle/bus';
import {
  conversationOf,
  isConversationId,
  isIdentity,
  isMessageId,
  isPrincipalId,
  LIMITS,
} from '@waggle/model';
import type { Revoke } from '@waggle/protocol';
import {
  type Amendment,
  type ApprovalReport,
  type Command,
  InboundBatch,
  type InboundProgress,
  type Message,
  type Post,
  type Requeue,
  type Review,
} from '@waggle/protocol';

/** A command from the inbound log whose ids and sizes have been validated. */
export type CheckedCommand = { conversation: string; ticket: number; atMs: number } & (
  | { kind: 'post'; post: Post; message: Message }
  | { kind: 'requeue'; requeue: Requeue }
  | { kind: 'amend'; amendment: Amendment }
  | { kind: 'review'; review: Review }
  | { kind: 'revoke'; revoke: Revoke }
  | { kind: 'approvalReport'; report: ApprovalReport }
);

export type PostCommand = Extract<CheckedCommand, { kind: 'post' }>;

/** One command, with who wrote it and where it is in the inbound log. */
export interface InboundItem {
  /** Unset for an unreadable record, which the inbound position must still move past. */
  readonly command?: CheckedCommand;
  readonly writer: string;
  readonly directoryRevision?: number;
  /**
   * The inbound position once this command has been dispatched. Unset for one that came directly,
   * and is in no record.
   */
  readonly progress?: InboundProgress;
}

/** The messages of one Submit call. */
export type DirectBatch = InboundItem[];

/**
 * No gateway writes a larger record, and an entry made from one might not fit in a NATS payload.
 */
const MAX_RECORD_BYTES = 900 * 1024;

/**
 * Decodes an inbound record, and throws unless every command in it is valid. Decoding alone is not
 * enough, because random bytes often do decode as protobuf.
 */
export function readCommands({ data, sequence, timeMs }: StoredRecord): InboundItem[] {
  const { commands, writer, directoryRevision } = decodeBatch(data);
  const record = { sequence, timeMs };
  return commands.map((unchecked, i) => ({
    command: checkCommand(unchecked, timeMs),
    writer,
    directoryRevision,
    progress: { record, left: commands.length - 1 - i },
  }));
}

/** Like `readCommands`, for a batch that a gateway has handed over directly at `atMs`. */
export function readDirectBatch(data: Uint8Array, atMs: number): DirectBatch {
  const { commands, writer, directoryRevision } = decodeBatch(data);
  return commands.map((unchecked) => {
    const command = checkCommand(unchecked, atMs);
    // Only a message has an id by which its copy in the inbound log would be recognised.
    if (command.kind !== 'post') throw new Error('it holds a command that is not a message');
    return { command, writer, directoryRevision };
  });
}

function decodeBatch(data: Uint8Array): InboundBatch {
  if (data.length > MAX_RECORD_BYTES) throw new Error('it is larger than any batch');
  const batch = InboundBatch.decode(data);
  if (batch.commands.length === 0) throw new Error('it holds no command');
  if (!/^\w{1,64}$/.test(batch.writer)) throw new Error('it names no writer');
  return batch;
}

function checkCommand({ ticket, action }: Command, atMs: number): CheckedCommand {
  if (action?.$case === 'requeue') {
    const requeue = action.value;
    const { conversation } = requeue;
    if (isConversationId(conversation) && isPrincipalId(requeue.agent)) {
      return { kind: 'requeue', conversation, ticket, atMs, requeue };
    }
  } else if (action?.$case === 'amend') {
    const amendment = action.value;
    const { conversation, actor, add } = amendment;
    if (isConversationId(conversation) && [actor, ...add].every(isPrincipalId)) {
      return { kind: 'amend', conversation, ticket, atMs, amendment };
    }
  } else if (action?.$case === 'review') {
    const review = action.value;
    const { conversation } = review;
    if (isConversationId(conversation))
      return { kind: 'review', conversation, ticket, atMs, review };
  } else if (action?.$case === 'revoke') {
    const revoke = action.value;
    const { conversation } = revoke;
    if (isConversationId(conversation))
      return { kind: 'revoke', conversation, ticket, atMs, revoke };
  } else if (action?.$case === 'approvalReport') {
    const report = action.value;
    if (isMessageId(report.id))
      return {
        kind: 'approvalReport',
        conversation: conversationOf(report.id),
        ticket,
        atMs,
        report,
      };
  } else if (action?.$case === 'post') {
    const post = action.value;
    const { message, sender, recipients, origin, channelApproval: approval } = post;
    const isValid =
      message !== undefined &&
      isMessageId(message.id) &&
      isConversationId(message.conversationId) &&
      message.id.startsWith(message.conversationId) &&
      isPrincipalId(sender) &&
      recipients.length <= LIMITS.recipients &&
      recipients.every(isPrincipalId) &&
      (!approval || [approval.approvalId, approval.requestId].every(isMessageId)) &&
      (!origin || (recipients.length > 0 && areIdentities(origin.identities)));
    if (isValid)
      return { kind: 'post', conversation: message.conversationId, ticket, atMs, post, message };
  }
  throw new Error('it holds a malformed command');
}

function areIdentities(texts: string[]): boolean {
  return texts.length > 0 && texts.length <= 4 && texts.every(isIdentity);
}
