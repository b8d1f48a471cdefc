import {
  answersSubject,
  type Bus,
  deadLetterRecord,
  FencedError,
  jobsLog,
  pack,
  type StoredRecord,
  UPDATES_SUBJECT,
} from '@waggle/bus';
import type { OwnedPartition } from '@waggle/partitions';
import { encode, JobAnswers, JobBatch, JobUpdates, type StoredJob } from '@waggle/protocol';
import type { Dependencies } from './dependencies.ts';
import type { OrderContext } from './job.ts';
import type { Jobs } from './jobs.ts';
import type { Outcomes } from './outcomes.ts';
import type { Timers } from './timers.ts';

/** Orders older than this get no answer and no update, since nobody still waits for them. */
const ANSWER_WITHIN_MS = 60_000;
const MAX_UNSENT = 2000;
const PAYLOAD_BYTES = 256 * 1024;

/**
 * Feeds one partition's log of orders (a `JobOrder` is a command for one job) to its jobs, and does
 * their I/O: it sends their messages, answers and updates. After any failure it must be thrown
 * away.
 */
export class Coordinator {
  private readonly unsent = new Set<Promise<unknown>>();
  private readonly bus: Bus;

  constructor(
    private readonly dependencies: Dependencies,
    private readonly owned: OwnedPartition,
    private readonly jobs: Jobs,
    private readonly outcomes: Outcomes,
    private readonly timers: Timers,
  ) {
    this.bus = dependencies.bus;
  }

  /** Applies the orders in these records, and returns how many there were. */
  async applyRecords(records: StoredRecord[]): Promise<number> {
    let count = 0;
    for (const record of records) {
      if (record.sequence !== this.jobs.position.sequence + 1)
        throw new FencedError('a newer checkpoint has trimmed the log');
      const batch = await this.read(record);
      const wanted = [
        ...new Set(
          batch.orders.filter((order) => this.jobs.needsOutcome(order)).map(({ id }) => id),
        ),
      ];
      const found = new Map(
        await Promise.all(wanted.map(async (id) => [id, await this.outcomes.find(id)] as const)),
      );
      this.owned.signal.throwIfAborted();
      this.apply(record, batch, found);
      count += batch.orders.length;
      if (this.unsent.size > MAX_UNSENT) await this.flushed();
    }
    return count;
  }

  /** Resolves once every message so far is in an inbound log. */
  async flushed(): Promise<void> {
    await Promise.all(this.unsent);
    this.owned.signal.throwIfAborted();
  }

  private async read(record: StoredRecord): Promise<JobBatch> {
    try {
      const batch = JobBatch.decode(record.data);
      if (batch.orders.length === 0 || !/^\w{0,64}$/.test(batch.writer))
        throw new Error('it is not a batch of orders');
      return batch;
    } catch (error) {
      await deadLetterRecord(this.bus, jobsLog(this.owned.partition), record, error);
      return JobBatch.create();
    }
  }

  /** Applies a record synchronously, so that a checkpoint never sees half of one. */
  private apply(
    { sequence, timeMs }: StoredRecord,
    { orders, writer }: JobBatch,
    found: Map<string, StoredJob | undefined>,
  ): void {
    const { jobs, bus } = this;
    const position = { sequence, timeMs };
    /** Keyed so that a job's updates with no `awaited` collapse into one, which says as much. */
    const updates = new Map<string, Uint8Array>();
    const answers: Uint8Array[] = [];
    for (const order of orders) {
      const { id } = order;
      const context: OrderContext = {
        atMs: timeMs,
        submit: (conversation, action) => this.send(conversation, action),
        publishUpdate: ({ awaited = [], view }) =>
          void updates.set(
            awaited.length > 0 ? `${id} ${updates.size}` : id,
            encode(JobUpdates, { updates: [{ id, awaited, view }] }),
          ),
      };
      const wasOver = jobs.ended.has(id);
      const answer = jobs.apply(order, position, found.get(id), context);
      if (writer) answers.push(encode(JobAnswers, { answers: [answer] }));
      this.timers.set(id, jobs.open.get(id));
      const ended = !wasOver && jobs.ended.get(id);
      if (ended) this.dependencies.countEnded(ended.kind);
    }
    jobs.position = position;

    if (timeMs < Date.now() - ANSWER_WITHIN_MS) return;
    const publish = (subject: string, parts: Uint8Array[]): void => {
      for (const group of pack(parts, ({ length }) => length, PAYLOAD_BYTES))
        bus.publish(subject, Buffer.concat(group));
    };
    publish(UPDATES_SUBJECT, [...updates.values()]);
    if (writer) publish(answersSubject(writer), answers);
  }

  private send(...[conversation, action]: Parameters<OrderContext['submit']>): void {
    const sent = this.dependencies.inbound
      .append(conversation, action)
      .catch(this.owned.fail)
      .finally(() => this.unsent.delete(sent));
    this.unsent.add(sent);
  }
}
