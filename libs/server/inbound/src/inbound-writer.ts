import { randomBytes } from 'node:crypto';
import { GroupCommit } from '@waggle/async';
import { type Bus, inboundLog, store, subscribe, verdictsSubject } from '@waggle/bus';
import { BUS_HANDLE, hasCode, partitionOf, WaggleError } from '@waggle/model';
import { type Command, encode, InboundBatch, Verdict, Verdicts } from '@waggle/protocol';
import { Backpressure } from './backpressure.ts';

/** How long a sender waits for its verdict. Dispatch takes a millisecond or two, so after this it is down or far behind. */
const VERDICT_MS = 1000;
/** Long enough to retry through a restart of the broker, and short enough to tell a sender soon that it is down. */
const STORE_RETRY_MS = 6000;

type Action = NonNullable<Command['action']>;

interface Queued {
  readonly ticket: number;
  /** The principal whose rate limit it counts against, or an empty text. */
  readonly sender: string;
  /** An InboundBatch of one command. Protobuf messages merge when they are joined. */
  readonly encoded: Uint8Array;
}

/** What a command must pass before it is stored. */
export interface InboundChecks {
  /** Throws to refuse a command of that size. */
  admit(bytes: number, endsWork: boolean): void;
  /** Returns a refusal for each sender in a batch that is over its rate. */
  charge?(senders: string[]): Promise<(WaggleError | undefined)[]>;
  directoryRevision(): number;
  /** Explains a write that got no answer, since a broker with a full disk gives none. */
  isDiskFull?(): boolean;
}

/** Appends commands to the inbound logs, and matches dispatch's verdicts to them. */
export class InboundWriter {
  private readonly commits: GroupCommit<Queued>[];
  private readonly waiting = new Map<number, (verdict: Verdict | undefined) => void>();
  private readonly duration: ReturnType<Bus['metrics']['histogram']>;

  private readonly unsubscribe: () => void;
  /** Names this writer. The bus's id would not do, because services in one process share a bus. */
  private readonly id = randomBytes(8).toString('hex');
  private lastTicket = 0;
  private batches = 0;
  private readonly backpressures: Backpressure[];

  constructor(
    private readonly bus: Bus,
    private readonly checks: InboundChecks,
  ) {
    this.duration = bus.metrics.histogram(
      'waggle_send_duration_seconds',
      'Charging and storing one batch of sends.',
    );

    this.backpressures = Array.from({ length: bus.partitions }, () => new Backpressure());
    this.commits = Array.from(
      { length: bus.partitions },
      (_, partition) =>
        new GroupCommit<Queued>({
          write: (batch) => this.write(partition, batch),
          maxBatchBytes: 64 * 1024,
          maxQueuedBytes: 32 * 1024 * 1024,
        }),
    );
    const hear = ({ verdicts }: Verdicts): void => {
      for (const verdict of verdicts) this.settle(verdict.ticket, verdict);
    };
    this.unsubscribe = subscribe(bus, verdictsSubject(this.id), Verdicts, hear, { alone: true });
  }

  /**
   * Resolves once the command is on disk: with its verdict, unless that is slow in coming. Commands
   * for one conversation are stored in the order of the calls.
   */
  submit(conversation: string, action: Action): Promise<Verdict | undefined> {
    return new Promise((resolve, reject) => {
      const ticket = (this.lastTicket % 0xffff_ffff) + 1;
      this.lastTicket = ticket;
      const encoded = encode(InboundBatch, {
        commands: [{ ticket, action }],
        writer: '',
        directoryRevision: 0,
      });
      this.checks.admit(encoded.length, endsWork(action));
      this.waiting.set(ticket, resolve);
      const commits = this.commits[partitionOf(conversation, this.bus.partitions)];
      const sender = rateLimitedSender(action);
      commits?.add({ ticket, sender, encoded }, encoded.length).catch((error: unknown) => {
        this.waiting.delete(ticket);
        reject(error);
      });
    });
  }

  /** Like `submit`, for a writer that needs no verdict. Resolves once the command is on disk. */
  async append(conversation: string, action: Action): Promise<void> {
    const encoded = encode(InboundBatch, {
      commands: [{ ticket: 0, action }],
      writer: '',
      directoryRevision: 0,
    });
    await this.commits[partitionOf(conversation, this.bus.partitions)]?.add(
      { ticket: 0, sender: '', encoded },
      encoded.length,
    );
  }

  async stop(): Promise<void> {
    await Promise.all(this.commits.map((commits) => commits.idle()));
    this.unsubscribe();
  }

  private async write(partition: number, queued: Queued[]): Promise<undefined> {
    const backpressure = this.backpressures[partition] as Backpressure;
    await backpressure.room();
    const started = performance.now();
    const refusals = (await this.checks.charge?.(queued.map(({ sender }) => sender))) ?? [];
    const batch = queued.filter(({ ticket }, i) => {
      const refusal = refusals[i]?.toFailure();
      if (refusal) this.settle(ticket, Verdict.create({ refusal }));
      return !refusal;
    });
    if (batch.length === 0) return;
    const directoryRevision = this.checks.directoryRevision();
    const trailer = encode(InboundBatch, { commands: [], writer: this.id, directoryRevision });
    const data = Buffer.concat([...batch.map(({ encoded }) => encoded), trailer]);
    const options = { id: `${this.id}.${++this.batches}`, withinMs: STORE_RETRY_MS };
    await store(this.bus, inboundLog(partition).subject, data, options).catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
      const [problem, fix] = this.checks.isDiskFull?.()
        ? ["The broker's disk is full", 'Free some space on it']
        : ['The broker is not answering', 'Check that nats-server is running'];
      throw new WaggleError(
        'unavailable',
        `${problem}, so the message may or may not be stored. ${fix}. A retry is harmless only if both sends have the same --key.`,
        { cause: error },
      );
    });
    this.duration.record((performance.now() - started) / 1000);
    const tickets = batch.map(({ ticket }) => ticket).filter((ticket) => this.waiting.has(ticket));
    if (tickets.length > 0) this.awaitVerdicts(backpressure, tickets);
  }

  /** Waits for a batch's verdicts. They come in order, so only the last one needs a timer. */
  private awaitVerdicts(backpressure: Backpressure, tickets: number[]): void {
    const done = backpressure.add(tickets.length);
    const last = tickets.pop() ?? 0;
    const resolve = this.waiting.get(last);
    const timer = setTimeout(() => this.settle(last, undefined), VERDICT_MS).unref();
    this.waiting.set(last, (verdict) => {
      clearTimeout(timer);
      for (const ticket of tickets) this.settle(ticket, undefined);
      resolve?.(verdict);
      done(verdict !== undefined);
    });
  }

  private settle(ticket: number, verdict: Verdict | undefined): void {
    this.waiting.get(ticket)?.(verdict);
    this.waiting.delete(ticket);
  }
}

function endsWork(action: Action): boolean {
  return action.$case === 'post' ? !!action.value.answers : action.$case !== 'amend';
}

function rateLimitedSender(action: Action): string {
  if (action.$case === 'amend') return action.value.actor;
  return action.$case === 'post' && action.value.sender !== BUS_HANDLE ? action.value.sender : '';
}
