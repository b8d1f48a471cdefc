import { PRIORITIES } from '@waggle/model';
import { Backlog, Priority, type Readiness } from '@waggle/protocol';
import type { Mailbox } from './mailbox.ts';

/**
 * One recipient's mailboxes in a partition. Those that could start a turn are queued by priority.
 */
export class Inbox {
  readonly mailboxes = new Map<string, Mailbox>();
  private readonly queues = new Map(PRIORITIES.map((priority) => [priority, new Set<Mailbox>()]));

  /**
   * Moves a changed mailbox into the right ready queue, or out of them all. Returns true if it has
   * entered a queue.
   */
  reindex(mailbox: Mailbox): boolean {
    if (mailbox.isEmpty) this.mailboxes.delete(mailbox.conversation);
    const queue = mailbox.isReady ? this.queues.get(mailbox.pending.priority) : undefined;
    if (queue === mailbox.queue) return false;
    mailbox.queue?.delete(mailbox);
    mailbox.queue = queue?.add(mailbox);
    return queue !== undefined;
  }

  /**
   * Yields the mailboxes that could start a turn: by priority, then in the order they became ready.
   */
  *ready(): Generator<Mailbox> {
    for (const queue of this.queues.values()) yield* queue;
  }

  readiness(): Readiness {
    const readiness: Readiness = { turns: 0, priority: Priority.UNSPECIFIED };
    for (const [priority, { size }] of this.queues) {
      if (readiness.turns === 0 && size > 0) readiness.priority = priority;
      readiness.turns += size;
    }
    return readiness;
  }

  backlog(): Backlog {
    const backlog = Backlog.create();
    for (const { pending, dead, turn } of this.mailboxes.values()) {
      backlog.depth += pending.size;
      backlog.deadLetters += dead?.size ?? 0;
      // A parked turn is not late, however old it is, and its agent can do nothing about it.
      if (turn?.parked) continue;
      backlog.pressing += pending.pressing;
      const oldest = pending.list[0];
      if (oldest) backlog.oldestMs = Math.min(backlog.oldestMs || oldest.fromMs, oldest.fromMs);
      const newest = pending.list.findLast((run) => run.priority !== Priority.LOW);
      backlog.newestPressingMs = Math.max(backlog.newestPressingMs, newest?.untilMs ?? 0);
    }
    return backlog;
  }
}
