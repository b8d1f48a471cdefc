/**
 * What the latest turn of each conversation was given, so that the bus can leave it out of the
 * next. One cache serves every agent in the process, so its bound holds however many there are.
 */
import type { SessionContents } from '@waggle/model';
import type { ConversationInfo } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { CachedMessage } from './cached-message.ts';

const MAX_BYTES = 64 * 1024 * 1024;
/** Estimates of what a conversation and a decoded message take, besides the message's own text. */
const BYTES = { conversation: 1000, member: 40, message: 700 };
/**
 * A full cache makes room only by dropping a conversation that has been idle this long. With more
 * conversations taking turns than fit, each would otherwise be dropped just before its next turn.
 */
const IDLE_MS = 30_000;

export interface CachedSession {
  readonly version: string;
  readonly contents: SessionContents<{ id: string; message: CachedMessage }>;
}

export interface CachedContext {
  readonly version: number;
  readonly conversation: ConversationInfo;
  /** The turn's history, and its own messages, each with their ordinals. */
  readonly history: CachedMessage[];
  readonly historyOrdinals: number[];
  readonly messages: CachedMessage[];
  readonly messageOrdinals: number[];
  readonly session: CachedSession | undefined;
}

const cache = new LRUCache<string, { context: CachedContext; usedMs: number }>({
  maxSize: MAX_BYTES,
});
let agents = 0;

/** One agent's part of the cache. */
export class ContextCache {
  private readonly prefix = `${++agents} `;

  get(conversation: string): CachedContext | undefined {
    return cache.get(this.prefix + conversation)?.context;
  }

  set(conversation: string, context: CachedContext): void {
    const key = this.prefix + conversation;
    const size = bytesOf(context);
    const usedMs = performance.now();
    if (cache.calculatedSize + size > MAX_BYTES && !cache.has(key)) {
      const [oldest] = cache.rvalues();
      if (oldest && usedMs - oldest.usedMs < IDLE_MS) return;
    }
    cache.set(key, { context, usedMs }, { size });
  }

  delete(conversation: string): void {
    cache.delete(this.prefix + conversation);
  }

  clear(): void {
    for (const key of [...cache.keys()]) if (key.startsWith(this.prefix)) cache.delete(key);
  }
}

function bytesOf({ conversation, history, messages, session }: CachedContext): number {
  let bytes =
    BYTES.conversation + BYTES.member * conversation.members.length + conversation.topic.length;
  for (const list of [history, messages])
    for (const { length } of list) bytes += BYTES.message + length;
  for (const { message } of session?.contents.messages ?? [])
    bytes += BYTES.message + message.length;
  return bytes + (session?.contents.metadataJson.length ?? 0);
}
