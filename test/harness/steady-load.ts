import type { AgentStream } from '@waggle/client';
import { append } from '@waggle/model';
import { until } from './until.ts';
import type { Waggle } from './waggle.ts';

/** Numbered messages from alice to bob in many threads, without pause, and what became of them. */
export class SteadyLoad {
  /** By thread: how many sends were acknowledged, and the numbers in the order they were handled. */
  readonly acknowledged = new Map<string, number>();
  readonly handled = new Map<string, number[]>();
  readonly attempts = new Set<number>();
  private running = true;
  private readonly senders: Promise<void>[];

  constructor(waggle: Waggle, threads: number, url?: string) {
    for (const _ of [1, 2]) {
      waggle.connect(
        'bob',
        {
          handle: ({ messages, attempt }) => {
            this.attempts.add(attempt);
            for (const { thread, body } of messages) append(this.handled, thread, Number(body));
          },
        },
        url,
      );
    }
    const alice = waggle.connect('alice', {}, url);
    this.senders = Array.from({ length: threads }, (_, i) => this.send(alice, `thread-${i}`));
    for (const sender of this.senders) sender.catch(() => undefined);
  }

  /** Waits until every thread has had a message handled that was not yet sent at this call. */
  async progress(): Promise<void> {
    const before = new Map(this.acknowledged);
    await until('every thread has moved on', () => {
      const moved = [...this.handled].filter(
        ([thread, seen]) => (seen.at(-1) ?? 0) > (before.get(thread) ?? 0) + 3,
      );
      return moved.length === this.senders.length;
    });
  }

  async finish(): Promise<void> {
    this.running = false;
    await Promise.all(this.senders);
    await until('all that was acknowledged is handled', () =>
      [...this.acknowledged].every(
        ([thread, count]) => this.handled.get(thread)?.at(-1) === count - 1,
      ),
    );
  }

  /** Three at a time, so that a fault finds several of one thread in flight. */
  private async send(stream: AgentStream, thread: string): Promise<void> {
    for (let next = 0; this.running; next += 3) {
      await Promise.all(
        [0, 1, 2].map((i) => stream.send({ to: ['bob'], thread, body: String(next + i) })),
      );
      this.acknowledged.set(thread, next + 3);
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
  }
}
