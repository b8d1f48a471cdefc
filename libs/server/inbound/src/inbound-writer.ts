import { randomBytes } from 'node:crypto';
import { GroupCommit } from '@waggle/async';
import {
  type Bus,
  inboundLog,
  store,
  subscribe,
  VERDICT_WAIT_MS,
  verdictsSubject,
} from '@waggle/bus';
import { BUS_HANDLE, hasCode, partitionOf, WaggleError } from '@waggle/model';
import { type Command, encode, InboundBatch, Verdict, Verdicts } from '@waggle/protocol';
import { Backpressure } from './backpressure.ts';
import { DirectSubmitter } from './direct-submitter.ts';

/** Long enough to retry through a restart of the broker, and short enough to tell a sender soon that it is down. */
const STORE_RETRY_MS = 6000;

type Action = NonNullable<Command['action']>;

interface Queued {
  readonly ticket: number;
  /** The principal whose rate limit it counts against, or an empty text. */
  readonly sender: string;
  /** An InboundBatch of one command. Protobuf messages merge when they are joined. */
  readonly encoded: Uint8Array;
  /** It is a message whose verdict is wanted, which dispatch can take directly. */
  readonly mayGoDirect: boolean;
}

/** What a command must pass before it is stored. */
export interface InboundChecks {
  /** Throws to refuse a command of that size. */
  admit(bytes: number, endsWork: boolean): void;
  /** Called for a batch that goes through the inbound log, and so is stored twice. */
  countLogged?(bytes: number): void;
  /** Returns a refusal for each sender in a batch that is over its rate. */
  charge?(senders: string[]): Promise<(WaggleError | undefined)[]>;
  directoryRevision(): number;
  /** Explains a write that got no answer, since a broker with a full disk gives none. */
  isDiskFull?(): boolean;
}

/**
 * Gets commands to dispatch, and matches its verdicts to them. They go through the inbound logs,
 * except that with `direct` messages are first offered to dispatch itself.
 */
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
  private readonly submitters: DirectSubmitter[] = [];
  private readonly outboundSequences = new Map<number, number>();

  constructor(
    private readonly bus: Bus,
    private readonly checks: InboundChecks,
    { direct = false } = {},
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
    const hear = ({ verdicts, partition, outboundSequence }: Verdicts): void => {
      if (outboundSequence > 0) this.outboundSequences.set(partition, outboundSequence);
      for (const verdict of verdicts) this.settle(verdict.ticket, verdict);
    };
    for (let partition = 0; direct && partition < bus.partitions; partition++)
      this.submitters.push(new DirectSubmitter(bus, partition, hear));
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
      const mayGoDirect = action.$case === 'post';
      commits
        ?.add({ ticket, sender, encoded, mayGoDirect }, encoded.length)
        .catch((error: unknown) => {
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
      { ticket: 0, sender: '', encoded, mayGoDirect: false },
      encoded.length,
    );
  }

  /** How far a partition's outbound log has to be read to see all that this writer has a verdict on. */
  outboundSequence(partition: number): number {
    return this.outboundSequences.get(partition) ?? 0;
  }

  async stop(): Promise<void> {
    await Promise.all(this.commits.map((commits) => commits.idle()));
    this.unsubscribe();
  }

  private async write(partition: number, queued: Queued[]): Promise<undefined> {
    await this.backpressures[partition]?.room();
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
    const submitter = this.submitters[partition];
    const outcome =
      batch.every(({ mayGoDirect }) => mayGoDirect) && (await submitter?.submit(data));
    if (outcome !== 'stored') {
      if (outcome === 'unknown') for (const { ticket } of batch) this.doubtRepeat(ticket);
      const sequence = await this.log(partition, data);
      if (submitter) submitter.lastLogged = sequence;
      this.awaitVerdicts(partition, batch);
    }
    this.duration.record((performance.now() - started) / 1000);
  }

  /**
   * Makes a verdict of `duplicate` count as no verdict, for a message that is logged after dispatch
   * may have taken it directly. It may only be a repeat of itself.
   */
  private doubtRepeat(ticket: number): void {
    const resolve = this.waiting.get(ticket);
    if (resolve)
      this.waiting.set(ticket, (verdict) => resolve(verdict?.duplicate ? undefined : verdict));
  }

  /** Appends a batch to the inbound log, and returns its sequence. */
  private log(partition: number, data: Uint8Array): Promise<number> {
    this.checks.countLogged?.(data.length);
    const options = { id: `${this.id}.${++this.batches}`, withinMs: STORE_RETRY_MS };
    return store(this.bus, inboundLog(partition).subject, data, options).catch((error: unknown) => {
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
  }

  /** Waits for a batch's verdicts. They come in order, so only the last one needs a timer. */
  private awaitVerdicts(partition: number, batch: Queued[]): void {
    const tickets = batch.map(({ ticket }) => ticket).filter((ticket) => this.waiting.has(ticket));
    if (tickets.length === 0) return;
    const done = (this.backpressures[partition] as Backpressure).add(tickets.length);
    const last = tickets.pop() ?? 0;
    const resolve = this.waiting.get(last);
    const timer = setTimeout(() => this.settle(last, undefined), VERDICT_WAIT_MS).unref();
    this.waiting.set(last, (verdict) => {
      clearTimeout(timer);
      for (const ticket of tickets) this.settle(ticket, undefined);
      resolve?.(verdict);
      done(verdict !== undefined);
      if (!verdict) this.submitters[partition]?.pause();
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
