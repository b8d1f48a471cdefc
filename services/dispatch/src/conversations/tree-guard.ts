/**
 * The loop guard across conversations. It pauses the tree of messages that one request has set off,
 * once that is `limit` conversations deep, or has ten times that many messages in this partition. A
 * turn's questions stay in its partition, so a recursive fan-out is counted whole.
 *
 * The counts are only in memory. A takeover restarts them, and the limit on depth still holds.
 */

import { type Cause, type Entry, Ground, type Post, Role, Stage } from '@waggle/protocol';
import { LRUCache } from 'lru-cache';

const MESSAGES_PER_LEVEL = 10;
const MAX_TREES = 10_000;

/** What the request's own turn sends is no recursion, and a conversation has a guard of its own. */
function counts(cause: Cause | undefined, conversation: string): cause is Cause {
  return !!cause?.id && cause.depth >= 2 && !cause.id.startsWith(conversation);
}

export class TreeGuard {
  /** By root, the messages that have crossed into another conversation since a person last resumed it. */
  private readonly sizes = new LRUCache<string, number>({
    maxSize: MAX_TREES,
    sizeCalculation: () => 1,
  });

  isPaused({ cause, message }: Post, limit: number): boolean {
    if (limit === 0 || message?.senderRole !== Role.AGENT || !counts(cause, message.conversationId))
      return false;
    // Only every so many levels are held, so that a release lets the chain go as far again.
    return (
      cause.depth % Math.max(limit, 2) === 0 ||
      (this.sizes.get(cause.root) ?? 0) >= MESSAGES_PER_LEVEL * limit
    );
  }

  apply({ conversation, content }: Entry): void {
    if (content?.$case === 'ruled') {
      const { hold, stage } = content.value;
      if (hold?.ground === Ground.LOOP && stage === Stage.QUEUED) this.sizes.delete(hold.root);
    }
    const routing = content?.$case === 'posted' ? content.value.routing : undefined;
    const cause = routing?.cause;
    if (counts(cause, conversation) && !routing?.refusal)
      this.sizes.set(cause.root, (this.sizes.get(cause.root) ?? 0) + 1);
  }
}
