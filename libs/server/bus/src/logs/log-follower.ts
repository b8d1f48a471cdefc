/**
 * Reads a stream's records in order, each once, with no JetStream consumer.
 *
 * The broker republishes each record as it is stored. That feed is the fast path, and may lose
 * records. After a gap in it, a full buffer or a second with no record, the follower reads the stream itself.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Subscription } from '@nats-io/transport-node';
import { RetryableError } from '@waggle/nats';
import type { LogPosition } from '@waggle/protocol';
import type { Bus } from '../bus.ts';
import { liveSubject, type Stream } from '../layout.ts';
import { lastSequence, readPage, type StoredRecord, toRecord } from '../streams/read.ts';

const POLL_MS = 1000;
const RETRY_MS = 50;
const MAX_BUFFERED_BYTES = 2 * 1024 * 1024;

export interface FollowOptions {
  after: LogPosition;
  /** Called with each batch of records. The next call waits until this one has finished. */
  onRecords(records: StoredRecord[]): Promise<void> | void;
  /** Called once if the follower fails. It has stopped by then. */
  onFailure(error: unknown): void;
}

export class LogFollower {
  private position: LogPosition;
  private live: StoredRecord[] = [];
  private liveBytes = 0;
  private known = 0;
  private mustPoll = true;
  private stopped = false;
  private wake: (() => void) | undefined;
  private readonly waiters = new Set<() => void>();
  private readonly feed: Subscription;
  private readonly poll: NodeJS.Timeout;
  private readonly running: Promise<void>;

  constructor(
    private readonly bus: Bus,
    private readonly log: Stream,
    private readonly options: FollowOptions,
  ) {
    this.position = options.after;
    this.feed = bus.nats.subscribe(liveSubject(log), {
      callback: (error, message) => {
        if (!error) this.hear(toRecord(message));
      },
    });
    this.poll = setInterval(() => {
      this.mustPoll = true;
      this.wake?.();
    }, POLL_MS);
    this.running = this.run().catch(options.onFailure);
  }

  /** The highest sequence that is known to exist, whether or not it has been processed. */
  get knownSequence(): number {
    return this.known;
  }

  /** How many records are known to be waiting. */
  get backlog(): number {
    return Math.max(0, this.known - this.position.sequence);
  }

  /** Waits until the record at `sequence` has been processed, and returns whether that happened in time. */
  reach(sequence: number, withinMs: number): Promise<boolean> {
    if (this.position.sequence >= sequence) return Promise.resolve(true);
    this.known = Math.max(this.known, sequence);
    this.wake?.();
    return new Promise((resolve) => {
      const check = (last = this.stopped): void => {
        const reached = this.position.sequence >= sequence;
        if (!reached && !last) return;
        clearTimeout(timer);
        this.waiters.delete(check);
        resolve(reached);
      };
      const timer = setTimeout(check, withinMs, true);
      this.waiters.add(check);
    });
  }

  /** Waits until everything stored before this call has been processed, and returns whether that happened in time. */
  async catchUp(withinMs: number): Promise<boolean> {
    return this.reach(await lastSequence(this.bus, this.log.stream, withinMs), withinMs);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.poll);
    this.feed.unsubscribe();
    this.wake?.();
    for (const check of this.waiters) check();
    await this.running;
  }

  private hear(record: StoredRecord): void {
    if (!(record.sequence > 0)) return;
    this.known = Math.max(this.known, record.sequence);
    if (this.liveBytes < MAX_BUFFERED_BYTES) {
      this.live.push(record);
      this.liveBytes += record.data.length + 256;
    }
    this.wake?.();
  }

  private async run(): Promise<void> {
    while (!this.stopped) {
      let records = this.takeLive();
      if (records.length === 0 && (this.mustPoll || this.known > this.position.sequence)) {
        records = await this.fetch();
      } else if (records.length === 0) {
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
      const last = records.at(-1);
      if (!last || this.stopped) continue;
      await this.options.onRecords(records);
      this.position = { sequence: last.sequence, timeMs: last.timeMs };
      for (const check of this.waiters) check();
    }
  }

  /** The buffered records that follow on with no gap. The rest are dropped, and fetched later. */
  private takeLive(): StoredRecord[] {
    const { sequence, timeMs } = this.position;
    const records: StoredRecord[] = [];
    for (const record of this.live) {
      if (record.sequence === sequence + records.length + 1) records.push(record);
      else if (record.sequence <= sequence && record.timeMs > timeMs + POLL_MS) {
        throw new Error(`${this.log.stream} lost its newest records, and reuses their sequences`);
      }
    }
    this.live = [];
    this.liveBytes = 0;
    if (records.length > 0) this.mustPoll = false;
    return records;
  }

  private async fetch(): Promise<StoredRecord[]> {
    this.mustPoll = false;
    try {
      const records = await readPage(this.bus, this.log.stream, {
        seq: this.position.sequence + 1,
      });
      const pending = Number(records.at(-1)?.headers?.last('Nats-Num-Pending'));
      if (pending > 0) this.known = Math.max(this.known, (records.at(-1)?.sequence ?? 0) + pending);
      if (records.length > 0 || this.known <= this.position.sequence) return records;
    } catch (error) {
      if (!(error instanceof RetryableError)) throw error;
      this.mustPoll = true;
    }
    if (this.live.length === 0 && !this.stopped) await sleep(RETRY_MS);
    return [];
  }
}
