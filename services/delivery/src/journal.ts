import { GroupCommit } from '@waggle/async';
import type { FencedLog } from '@waggle/bus';
import { encode, type InboxEvent, ReceiptBatch } from '@waggle/protocol';
import type { Inboxes } from './inbox/inboxes.ts';
import type { Mailbox } from './inbox/mailbox.ts';
import type { PartitionState } from './partition-state.ts';

/** The most events in one stored step, so that it fits in a NATS payload even with long reasons. */
export const EVENTS_PER_STEP = 400;
const BATCH_BYTES = 512 * 1024;

/** The configured lease duration, attempts and backoff. Times are in milliseconds. */
export interface TurnPolicy {
  readonly lease: number;
  readonly maxAttempts: number;
  readonly backoff: number;
  readonly maxBackoff: number;
}

/** What a function that changes inboxes is given. Its events are stored together, as one step. */
export interface Transaction {
  readonly inboxes: Inboxes;
  readonly policy: TurnPolicy;
  readonly nowMs: number;
  random(): number;
  /** Applies a change to the inboxes at once, and adds it to the step that will be stored. */
  record(
    mailbox: Pick<Mailbox, 'agent' | 'conversation'>,
    change: InboxEvent['change'],
    redacted?: string,
  ): void;
}

export interface JournalOptions {
  state: PartitionState;
  receipts: FencedLog;
  policy: TurnPolicy;
  /** Called with the number of events in each step, and its size. */
  onStep(events: number, bytes: number): void;
  /** Called when the state has a change that the log will never have, and so must be dropped. */
  onFailure(error: unknown): void;
}

/**
 * Stores delivery's decisions, such as a turn's lease, in the receipts log. It is the only way for
 * a call or a timer to change an inbox.
 *
 * A decision takes effect in memory at once, but callers tell nobody of it until it is committed.
 * So an owner that has been fenced, whose writes fail, tells nobody anything.
 */
export class Journal {
  private readonly commits: GroupCommit<Uint8Array, number>;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly options: JournalOptions) {
    this.commits = new GroupCommit({
      async write(steps) {
        const sequence = await options.receipts.append(Buffer.concat(steps));
        return steps.map(() => sequence);
      },
      // A gateway has already batched its call, so the write need not wait for the end of the tick.
      beforeBatch: () => Promise.resolve(),
      maxBatchBytes: BATCH_BYTES,
      maxQueuedBytes: 64 * 1024 * 1024,
    });
  }

  /**
   * Runs `decide` and writes what it recorded. With `proveOwnership`, it writes even an empty step,
   * whose commit shows that this replica still owned the partition afterwards.
   */
  transact<T>(
    decide: (transaction: Transaction) => T,
    proveOwnership = false,
  ): { result: T; committed: Promise<unknown> } {
    const { state, policy, onFailure } = this.options;
    const nowMs = Date.now();
    const events: InboxEvent[] = [];
    const record: Transaction['record'] = ({ agent, conversation }, change, redacted = '') => {
      const event = { agent, conversation, change, redacted };
      events.push(event);
      state.inboxes.apply(event, nowMs);
    };
    try {
      const result = decide({ inboxes: state.inboxes, policy, nowMs, random: Math.random, record });
      const committed =
        proveOwnership || events.length > 0 ? this.write(events, nowMs) : Promise.resolve();
      return { result, committed };
    } catch (error) {
      onFailure(error);
      throw error;
    }
  }

  /**
   * Writes an empty step for a checkpoint, and returns its sequence. Every earlier step is in an
   * earlier record, and every later step in a later one.
   */
  mark(): Promise<number> {
    return this.write([], Date.now(), true);
  }

  /** Resolves once every decision so far is on disk. */
  async settled(): Promise<void> {
    await this.last;
  }

  private write(events: InboxEvent[], atMs: number, alone = false): Promise<number> {
    const { state, onStep, onFailure } = this.options;
    const step = encode(ReceiptBatch, { steps: [{ outbound: state.position, atMs, events }] });
    // A step that counts as a whole batch gets a record to itself.
    const committed = this.commits.add(step, alone ? BATCH_BYTES : step.length);
    committed.catch(onFailure);
    this.last = committed;
    if (!alone) onStep(events.length, step.length);
    return committed;
  }
}
