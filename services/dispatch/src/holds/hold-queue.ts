import { append, authorOf, isHeld, WaggleError } from '@waggle/model';
import type { Entry, Hold } from '@waggle/protocol';

/**
 * The limits for one sender, one conversation and the whole partition. A message counts once for
 * each recipient that it is held for.
 */
const MAX_HOLDS = { sender: 1000, conversation: 2000, all: 100_000 };

/**
 * A partition's holds: the messages that wait for their recipient's owner, built by applying
 * entries in order. When the queue is full it refuses new holds and never drops old ones, so no
 * sender can push out another's.
 */
export class HoldQueue {
  private readonly byConversation = new Map<string, Hold[]>();
  private readonly counts = new Map<string, number>();
  size = 0;

  constructor(holds: Hold[] = []) {
    for (const hold of holds) this.add(hold);
  }

  all(): Hold[] {
    return [...this.byConversation.values()].flat();
  }

  in(conversation: string): readonly Hold[] {
    return this.byConversation.get(conversation) ?? [];
  }

  hasFrom(conversation: string, author: string, recipient: string): boolean {
    if (!this.counts.has(author)) return false;
    return this.in(conversation).some(
      (hold) => hold.author === author && hold.recipient === recipient,
    );
  }

  refusalIfFull(conversation: string, author: string): WaggleError | undefined {
    const where =
      ((this.counts.get(author) ?? 0) >= MAX_HOLDS.sender &&
        `${MAX_HOLDS.sender} messages from ${author}`) ||
      (this.in(conversation).length >= MAX_HOLDS.conversation &&
        `${MAX_HOLDS.conversation} messages in this conversation`) ||
      (this.size >= MAX_HOLDS.all && `${MAX_HOLDS.all} messages`);
    if (!where) return undefined;
    return new WaggleError(
      'over_limit',
      `This message would be held, and ${where} already are. Their recipient's owner must review them first.`,
    );
  }

  apply({ conversation, ordinal, atMs, content }: Entry): void {
    if (content?.$case === 'ruled') {
      const { ordinal: ruled, recipient } = content.value.hold ?? {};
      this.remove(conversation, (hold) => hold.ordinal === ruled && hold.recipient === recipient);
    }
    if (content?.$case !== 'posted' || !content.value.routing) return;
    const { routing, priority, message } = content.value;
    for (const to of routing.recipients) {
      if (!isHeld(to)) continue;
      this.add({
        conversation,
        ordinal,
        atMs,
        priority,
        id: routing.id,
        sender: routing.sender,
        author: authorOf(routing),
        recipient: to.principal,
        ground: to.ground,
        size: message.length,
        askRole: routing.askRole,
        root: routing.cause?.id ? routing.cause.root : '',
      });
    }
  }

  private add(hold: Hold): void {
    append(this.byConversation, hold.conversation, hold);
    this.count(hold, 1);
  }

  private remove(conversation: string, matches: (hold: Hold) => boolean): void {
    const holds = this.byConversation.get(conversation) ?? [];
    const index = holds.findIndex(matches);
    for (const hold of index < 0 ? [] : holds.splice(index, 1)) this.count(hold, -1);
    if (holds.length === 0) this.byConversation.delete(conversation);
  }

  private count({ author }: Hold, by: number): void {
    const count = (this.counts.get(author) ?? 0) + by;
    if (count > 0) this.counts.set(author, count);
    else this.counts.delete(author);
    this.size += by;
  }
}
