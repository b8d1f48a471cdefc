import { randomBytes } from 'node:crypto';
import { GroupCommit } from '@waggle/async';
import { answersSubject, type Bus, jobsLog, store, subscribe } from '@waggle/bus';
import { partitionOf } from '@waggle/model';
import { encode, type JobAnswer, JobAnswers, JobBatch, type JobOrder } from '@waggle/protocol';

/** Long enough to wait through a takeover, after which the new owner answers the orders that the old one had not. */
const ANSWER_MS = 8000;
const STORE_RETRY_MS = 6000;

export type Order = Omit<JobOrder, 'ticket'>;

/** Appends orders to the coordinator's logs. Those for one job are stored in the order of the calls. */
export class JobWriter {
  private readonly id = randomBytes(8).toString('hex');
  private readonly commits: GroupCommit<Uint8Array>[];
  private readonly waiting = new Map<number, (answer: JobAnswer | undefined) => void>();
  private readonly unsubscribe: (() => void) | undefined;
  private lastTicket = 0;
  private batches = 0;

  constructor(
    private readonly bus: Bus,
    { asks }: { asks: boolean },
  ) {
    const trailer = encode(JobBatch, { orders: [], writer: asks ? this.id : '' });
    this.commits = Array.from(
      { length: bus.partitions },
      (_, partition) =>
        new GroupCommit<Uint8Array>({
          write: async (orders) => {
            const options = { id: `${this.id}.${++this.batches}`, withinMs: STORE_RETRY_MS };
            await store(
              bus,
              jobsLog(partition).subject,
              Buffer.concat([...orders, trailer]),
              options,
            );
            return undefined;
          },
          maxBatchBytes: 256 * 1024,
          maxQueuedBytes: 32 * 1024 * 1024,
        }),
    );
    if (!asks) return;
    this.unsubscribe = subscribe(bus, answersSubject(this.id), JobAnswers, ({ answers }) => {
      for (const answer of answers) this.waiting.get(answer.ticket)?.(answer);
    });
  }

  /** Stores an order, and resolves once it is on disk. */
  async tell(order: Order, ticket = 0): Promise<void> {
    const encoded = encode(JobBatch, { orders: [{ ...order, ticket }], writer: '' });
    await this.commits[partitionOf(order.id, this.bus.partitions)]?.add(encoded, encoded.length);
  }

  /** Resolves to the coordinator's answer, or to nothing if the order is on disk and no answer has come. */
  async ask(order: Order): Promise<JobAnswer | undefined> {
    const ticket = (this.lastTicket % 0xffff_ffff) + 1;
    this.lastTicket = ticket;
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise((resolve, reject) => {
        this.waiting.set(ticket, resolve);
        this.tell(order, ticket).then(() => {
          if (this.waiting.has(ticket)) timer = setTimeout(resolve, ANSWER_MS, undefined);
        }, reject);
      });
    } finally {
      clearTimeout(timer);
      this.waiting.delete(ticket);
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.commits.map((commits) => commits.idle()));
    this.unsubscribe?.();
  }
}
