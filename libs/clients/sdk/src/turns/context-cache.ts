/**
 * What the latest turn of each conversation was given, so that the bus can leave it out of the
 * next. One cache serves every agent in the process, so its bound holds however many there are.
 */
import { randomBytes } from 'node:crypto';
import type { ConversationInfo } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';
import type { CachedMessage } from './cached-message.ts';
import type { CachedSession } from './cached-session.ts';

const MAX_BYTES = 48 * 1024 * 1024;
/** Estimates of what a conversation and a decoded message take, besides the message's own text. */
const BYTES = { conversation: 1000, member: 40, message: 450 };
/**
 * A full cache makes room only by dropping a conversation that has been idle this long. With more
 * conversations taking turns than fit, each would otherwise be dropped just before its next turn.
 */
const IDLE_MS = 30_000;

/**
 * Under load, Node lets its heap grow to several times what is live, so the cache must earn its
 * memory. A conversation's first context is kept only if it is small, or the cache is.
 */
const SMALL = { contextBytes: 8 * 1024, cacheBytes: 4 * 1024 * 1024 };
/**
 * A process with turns in this many conversations within this time could keep few of them. It keeps
 * none, and has every context sent whole.
 */
const CROWD = { conversations: 2000, withinMs: 120_000 };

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
/** When each of the latest conversations last had a turn, whether or not it is cached. */
const lastTurns = new LRUCache<string, number>({ max: CROWD.conversations });
let suspendedUntilMs = 0;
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

  get isSuspended(): boolean {
    return performance.now() < suspendedUntilMs;
  }

  get(conversation: string): CachedContext | undefined {
    return cache.get(this.id + conversation)?.context;
  }

  set(conversation: string, context: CachedContext): void {
    const key = this.id + conversation;
    const usedMs = performance.now();
    const isKnown = noteTurn(key, usedMs);
    if (usedMs < suspendedUntilMs) return;
    const size = bytesOf(context);
    const isSmall = size <= SMALL.contextBytes || cache.calculatedSize + size <= SMALL.cacheBytes;
    if (!isKnown && !isSmall) return void cache.delete(key);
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

/** Suspends the cache if the process has become crowded. Returns whether the key had a turn lately. */
function noteTurn(key: string, nowMs: number): boolean {
  const isKnown = lastTurns.has(key);
  if (!isKnown && lastTurns.size === CROWD.conversations) {
    const [oldestMs = 0] = lastTurns.rvalues();
    if (nowMs - oldestMs < CROWD.withinMs) {
      if (cache.size > 0) cache.clear();
      suspendedUntilMs = nowMs + CROWD.withinMs;
    }
  }
  lastTurns.set(key, nowMs);
  return isKnown;
}

function bytesOf({ conversation, history, messages, session }: CachedContext): number {
  let bytes =
    BYTES.conversation + BYTES.member * conversation.members.length + conversation.topic.length;
  for (const list of [history, messages])
    for (const { length } of list) bytes += BYTES.message + length;
  return bytes + (session?.bytes ?? 0);
}
