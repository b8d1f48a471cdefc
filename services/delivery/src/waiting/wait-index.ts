import { conversationOf } from '@waggle/model';
import type { OpenWait } from '@waggle/protocol';
import type { Mailbox } from '../inbox/mailbox.ts';

/** An open wait, and the mailbox whose turn is waiting. */
export interface Waiter {
  readonly mailbox: Mailbox;
  readonly wait: OpenWait;
}

const secondOf = (ms: number): number => Math.floor(ms / 1000);

/** Finds a partition's open waits by their questions and by their deadlines, without visiting the rest. */
export class WaitIndex {
  /** By the question's own conversation. */
  private readonly byQuestion = new Map<string, Waiter>();
  private readonly bySecond = new Map<number, Map<OpenWait, Mailbox>>();
  /** No wait is due in an earlier second. */
  private firstSecond = Number.POSITIVE_INFINITY;

  add(waiter: Waiter): void {
    const { mailbox, wait } = waiter;
    if (wait.messageId) this.byQuestion.set(conversationOf(wait.messageId), waiter);
    const second = secondOf(dueMs(wait));
    this.bySecond.set(second, (this.bySecond.get(second) ?? new Map()).set(wait, mailbox));
    this.firstSecond = Math.min(this.firstSecond, second);
  }

  /** A wait must be removed before a change to when it is due, and added again after it. */
  remove(wait: OpenWait): void {
    if (wait.messageId) this.byQuestion.delete(conversationOf(wait.messageId));
    const second = secondOf(dueMs(wait));
    const waits = this.bySecond.get(second);
    if (waits?.delete(wait) && waits.size === 0) this.bySecond.delete(second);
  }

  forQuestionIn(conversation: string): Waiter | undefined {
    return this.byQuestion.get(conversation);
  }

  questions(): Iterable<Waiter> {
    return this.byQuestion.values();
  }

  /** Returns about `limit` of the waits that are due, the earliest first. */
  due(nowMs: number, limit: number): Waiter[] {
    const due: Waiter[] = [];
    const last = secondOf(nowMs);
    while (this.firstSecond < last && !this.bySecond.has(this.firstSecond)) this.firstSecond++;
    for (let second = this.firstSecond; second <= last && due.length < limit; second++) {
      for (const [wait, mailbox] of this.bySecond.get(second) ?? [])
        if (dueMs(wait) <= nowMs) due.push({ mailbox, wait });
    }
    return due.sort((a, b) => dueMs(a.wait) - dueMs(b.wait)).slice(0, limit);
  }
}

/** A question that was left unanswered is due at once, unless an answer is held. */
export function dueMs({ unanswered, answerIsHeld, sinceMs, deadlineMs }: OpenWait): number {
  return unanswered && !answerIsHeld ? sinceMs : deadlineMs;
}
