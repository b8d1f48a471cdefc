/**
 * A session's contents, and how a change applies to them. The SDK and the gateway both use these,
 * so that their copies agree.
 */
import { encode, Message, type SessionChange, type SessionMessage } from '@waggle/protocol';
import { WaggleError } from '../errors/waggle-error.ts';
import { isMessageId } from '../ids/ids.ts';
import { checkLimit, LIMITS } from '../limits.ts';

/** A `SessionMessage`, with its bytes in any form that has their length. */
interface Sized {
  readonly id: string;
  readonly message: { readonly length: number };
}

export interface SessionContents<M extends Sized = SessionMessage> {
  /** Oldest first. */
  readonly messages: readonly M[];
  readonly metadataJson: string;
}

/** The version of a session that has never been saved, or that an earlier release saved. */
export const NO_SESSION_VERSION = 'none';
/** Allows for a message's id and framing. */
const MESSAGE_BYTES = 64;

export const EMPTY_SESSION: SessionContents<never> = { messages: [], metadataJson: '{}' };

export function applySessionChanges<M extends Sized>(
  contents: SessionContents<M>,
  changes: (Pick<SessionChange, 'messageLimit'> & SessionContents<M>)[],
): SessionContents<M> {
  let { metadataJson } = contents;
  // A Map keeps the place of a key that is set again.
  const byId = new Map<string, M>();
  let bytes = 0;
  const add = (added: M): void => {
    bytes += added.message.length - (byId.get(added.id)?.message.length ?? 0);
    byId.set(added.id, added);
  };
  contents.messages.forEach(add);
  for (const change of changes) {
    change.messages.forEach(add);
    metadataJson = change.metadataJson || metadataJson;
    const room = LIMITS.sessionBytes - Buffer.byteLength(metadataJson);
    for (const { id, message } of byId.values()) {
      if (byId.size <= change.messageLimit && bytes + MESSAGE_BYTES * byId.size <= room) break;
      byId.delete(id);
      bytes -= message.length;
    }
  }
  return { messages: [...byId.values()], metadataJson };
}

/** Refuses a change that is too large, or that later turns could not read. */
export function checkSessionChange({ messages, metadataJson }: SessionChange): void {
  const bytes = Buffer.byteLength(metadataJson);
  checkLimit("The session's metadata", bytes, LIMITS.sessionBytes, 'bytes', 'Keep less in it.');
  checkLimit(
    'The change to the session',
    messages.length,
    LIMITS.sessionChangeMessages,
    'messages',
    'Save it in parts.',
  );
  try {
    if (metadataJson) JSON.parse(metadataJson);
    for (const { id, message } of messages)
      if (!isMessageId(id) || Message.decode(message).id !== id)
        throw new Error('a message does not have its id');
  } catch (cause) {
    throw new WaggleError(
      'invalid_input',
      'The change to the session is not valid. Give its metadata as JSON, and each message as an encoded Message with its id.',
      { cause },
    );
  }
}

/** Reads a session that was saved whole, as JSON. No bytes are an empty session. */
export function parseSessionJson(data: Uint8Array): SessionContents {
  if (data.length === 0) return EMPTY_SESSION;
  try {
    const { messages = [], metadata = {} }: { messages?: Message[]; metadata?: unknown } =
      JSON.parse(Buffer.from(data).toString());
    return {
      messages: messages.map((message) => toSessionMessage(Message.create(message))),
      metadataJson: JSON.stringify(metadata),
    };
  } catch (cause) {
    throw new WaggleError(
      'failed_precondition',
      'This session was saved by another kind of client, and is not JSON with `messages` and `metadata`. Start a new session.',
      { cause },
    );
  }
}

/** Writes a whole session as JSON, leaving out the oldest messages if it would be too large. */
export function formatSessionJson({ messages, metadataJson }: SessionContents): Buffer {
  const [start, end] = ['{"messages":[', `],"metadata":${metadataJson}}`];
  const texts: string[] = [];
  let room = LIMITS.sessionBytes - Buffer.byteLength(start + end);
  for (const { message } of messages.toReversed()) {
    const text = JSON.stringify(Message.decode(message));
    room -= Buffer.byteLength(text) + 1;
    if (room < 0) break;
    texts.push(text);
  }
  return Buffer.from(start + texts.reverse().join() + end);
}

export function toSessionMessage(message: Message): SessionMessage {
  return { id: message.id, message: encode(Message, message) };
}

/** About how large a change is on the wire. */
export function sessionChangeBytes(change: SessionChange | undefined): number {
  if (!change) return 0;
  return change.messages.reduce(
    (sum, { message }) => sum + MESSAGE_BYTES + message.length,
    Buffer.byteLength(change.metadataJson),
  );
}
