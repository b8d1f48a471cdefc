/**
 * A session's contents, and how a change applies to them. The SDK and the gateway both use these,
 * so that their copies agree.
 */
import { encode, Message, type SessionChange, type SessionMessage } from '@waggle/protocol';
import { WaggleError } from '../errors/waggle-error.ts';
import { LIMITS } from '../limits.ts';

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

export const EMPTY_SESSION: SessionContents<never> = { messages: [], metadataJson: '{}' };

export function applySessionChange<M extends Sized>(
  contents: SessionContents<M>,
  change: Pick<SessionChange, 'messageLimit'> & SessionContents<M>,
): SessionContents<M> {
  const metadataJson = change.metadataJson || contents.metadataJson;
  const all = [...contents.messages];
  for (const added of change.messages) {
    const index = all.findIndex(({ id }) => id === added.id);
    all[index < 0 ? all.length : index] = added;
  }
  let room = LIMITS.sessionBytes - Buffer.byteLength(metadataJson);
  let first = all.length;
  while (first > 0 && all.length - first < change.messageLimit) {
    room -= (all[first - 1] as M).message.length;
    if (room < 0) break;
    first--;
  }
  return { messages: first === 0 ? all : all.slice(first), metadataJson };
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
    (sum, { message }) => sum + 50 + message.length,
    Buffer.byteLength(change.metadataJson),
  );
}
