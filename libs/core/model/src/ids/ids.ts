/**
 * Ids are base 32, so they are safe in a subject, a URL and a shell.
 *
 *   conversation   16 characters of a hash of what names it
 *   message        <conversation>-[<time: 7>]<digest: 16>
 *
 * The digest covers the sender, so nobody can take the id of another's future message. The time is
 * only a hint for where in the conversation to look first, and a keyed id has none.
 */
import { hash, randomUUID } from 'node:crypto';
import { quote, WaggleError } from '../errors/waggle-error.ts';

export const DIGEST_LENGTH = 16;
const ALPHABET = '0123456789abcdefghijklmnopqrstuv';
const TIME_LENGTH = 7;
const CONVERSATION_ID = /^[0-9a-v]{16}$/;
const MESSAGE_ID = /^[0-9a-v]{16}-(?:[0-9a-v]{7})?[0-9a-v]{16}$/;
const UUID_V7 = /^[0-9a-f]{8}-[0-9a-f]{4}-7/i;

/** 80 bits of SHA-256. */
function digest(text: string): string {
  const bytes = hash('sha256', text, 'binary');
  const codes: number[] = [];
  for (let bit = 0; bit < 5 * DIGEST_LENGTH; bit += 5) {
    const pair = (bytes.charCodeAt(bit >> 3) << 8) | bytes.charCodeAt((bit >> 3) + 1);
    codes.push(ALPHABET.charCodeAt((pair >> (11 - (bit & 7))) & 31));
  }
  return String.fromCharCode(...codes);
}

/** The id is made from the two principals. The thread's name would be ambiguous, since a handle may contain `__`. */
export function directConversationId(a: string, b: string): string {
  return digest(a < b ? `direct ${a} ${b}` : `direct ${b} ${a}`);
}

export function namedConversationId(owner: string, thread: string): string {
  return digest(`thread ${owner} ${thread.normalize('NFC')}`);
}

/**
 * The id of a question's own conversation. With `beside`, it is in that conversation's partition, so
 * that one state machine sees both the question and the turn that waits for it.
 */
export function askConversationId(
  asker: string,
  key: string,
  beside?: { conversation: string; partitions: number },
): string {
  const id = digest(`ask ${asker} ${key}`);
  if (!beside) return id;
  const { conversation, partitions } = beside;
  const prefix = Number.parseInt(id.slice(0, 6), 32);
  let moved = prefix - (prefix % partitions) + partitionOf(conversation, partitions);
  if (moved >= 32 ** 6) moved -= partitions;
  return moved.toString(32).padStart(6, '0') + id.slice(6);
}

export function isConversationId(text: string): boolean {
  return CONVERSATION_ID.test(text);
}

export function partitionOf(conversation: string, partitions: number): number {
  return Number.parseInt(conversation.slice(0, 6), 32) % partitions;
}

export function keyedMessageId(conversation: string, sender: string, key: string): string {
  return `${conversation}-${digest(`key ${conversation} ${sender} ${key}`)}`;
}

export function requestMessageId(conversation: string, sender: string, requestId: string): string {
  const suffix = digest(`request ${conversation} ${sender} ${requestId}`);
  if (!UUID_V7.test(requestId)) return `${conversation}-${suffix}`;
  const ms = Number.parseInt(requestId.slice(0, 8) + requestId.slice(9, 13), 16);
  const time = Math.floor(ms / 1000).toString(32);
  return `${conversation}-${time.padStart(TIME_LENGTH, '0').slice(-TIME_LENGTH)}${suffix}`;
}

let stamp = { atMs: 0, text: '' };

/** A UUIDv7 (RFC 9562). */
export function newRequestId(): string {
  const nowMs = Date.now();
  if (nowMs !== stamp.atMs) {
    const time = nowMs.toString(16).padStart(12, '0');
    stamp = { atMs: nowMs, text: `${time.slice(0, 8)}-${time.slice(8)}-7` };
  }
  return stamp.text + randomUUID().slice(15);
}

export function isMessageId(text: string): boolean {
  return MESSAGE_ID.test(text);
}

export function conversationOf(messageId: string): string {
  if (isMessageId(messageId)) return messageId.slice(0, DIGEST_LENGTH);
  throw noSuchMessage(messageId);
}

/** About when the message was sent, if its id says. */
export function timeHintOf(messageId: string): number | undefined {
  const time = messageId.slice(DIGEST_LENGTH + 1, -DIGEST_LENGTH);
  return time === '' ? undefined : Number.parseInt(time, 32) * 1000;
}

/** The error is the same whether the message is missing or someone else's, so that guessing ids reveals nothing. */
export function noSuchMessage(id: string): WaggleError {
  return new WaggleError(
    'not_found',
    `There is no message ${quote(id)} that you can see. \`waggle list\` and \`waggle thread\` show ids.`,
  );
}

/** The id of a task, a round or a saga. It has the form of a conversation's id, and picks a partition in the same way. */
export function jobId(kind: string, starter: string, key: string): string {
  return digest(`${kind} ${starter} ${key}`);
}

export function noSuchJob(kind: string, id: string): WaggleError {
  return new WaggleError(
    'not_found',
    `There is no ${kind} ${quote(id)} that you can see. \`waggle ${kind} list\` shows them.`,
  );
}
