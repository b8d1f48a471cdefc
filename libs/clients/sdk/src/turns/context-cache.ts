/**
 * What the latest turn of each conversation was given, so that the bus can leave it out of the
 * next. One cache serves every agent in the process, so its bound holds however many there are.
 */
import { randomBytes } from 'node:crypto';
import type { ConversationInfo } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { CachedMessage } from './cached-message.ts';
import type { CachedSession } from './cached-session.ts';

const MAX_BYTES = 64 * 1024 * 1024;
/** Estimates of what a conversation and a decoded message take, besides the message's own text. */
const BYTES = { conversation: 1000, member: 40, message: 700 };
/**
 * A full cache makes room only by dropping a conversation that has been idle this long. With more
 * conversations taking turns than fit, each would otherwise be dropped just before its next turn.
 */
const IDLE_MS = 30_000;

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
const parts = new Map<string, ContextCache>();

/** The part of the cache that one agent's replicas in this process share. */
export class ContextCache {
  readonly id = randomBytes(9).toString('base64url');
  private users = 0;

  private constructor(private readonly name: string) {}

  /** `name` says which bus and agent it is for, and with which options. Call `close` when done. */
  static open(name: string): ContextCache {
    const part = parts.get(name) ?? new ContextCache(name);
    parts.set(name, part);
    part.users++;
    return part;
  }

  get(conversation: string): CachedContext | undefined {
    return cache.get(this.id + conversation)?.context;
  }

  set(conversation: string, context: CachedContext): void {
    const key = this.id + conversation;
    const size = bytesOf(context);
    const usedMs = performance.now();
    if (cache.calculatedSize + size > MAX_BYTES && !cache.has(key)) {
      const [oldest] = cache.rvalues();
      if (oldest && usedMs - oldest.usedMs < IDLE_MS) return;
    }
    cache.set(key, { context, usedMs }, { size });
  }

  delete(conversation: string): void {
    cache.delete(this.id + conversation);
  }

  close(): void {
    if (--this.users > 0) return;
    parts.delete(this.name);
    for (const key of [...cache.keys()]) if (key.startsWith(this.id)) cache.delete(key);
  }
}

function bytesOf({ conversation, history, messages, session }: CachedContext): number {
  let bytes =
    BYTES.conversation + BYTES.member * conversation.members.length + conversation.topic.length;
  for (const list of [history, messages])
    for (const { length } of list) bytes += BYTES.message + length;
  return bytes + (session?.bytes ?? 0);
}
