import { GroupCommit } from '@waggle/async';
import type { FencedLog } from '@waggle/bus';
import { encode, type InboxEvent, ReceiptBatch } from '@waggle/protocol';
import type { Inboxes } from './inbox/inboxes.ts';
import type { Mailbox } from './inbox/mailbox.ts';
import type { PartitionState } from './partition-state.ts';

/** Keeps one step, with a full-length reason in every event, inside a payload. */
export const EVENTS_PER_STEP = 400;
const BATCH_BYTES = 512 * 1024;

/** Times are in milliseconds. */
export interface TurnPolicy {
  readonly lease: number;
  readonly maxAttempts: number;
  readonly backoff: number;
  readonly maxBackoff: number;
}

export interface Transaction {
  readonly inboxes: Inboxes;
  readonly policy: TurnPolicy;
  readonly nowMs: number;
  random(): number;
  record(mailbox: Mailbox, change: InboxEvent['change'], redacted?: string): void;
}

export interface JournalOptions {
  state: PartitionState;
  receipts: FencedLog;
  policy: TurnPolicy;
  /** Told the number of events in each step. */
  onStep(events: number): void;
  /** The state is ahead of the log for good, and must be dropped. */
  onFailure(error: unknown): void;
}

/**
 * The only way to change an inbox. A decision takes effect in memory at once, and nobody hears of
 * it until its record is on the receipts log. So an owner that has been fenced tells nobody anything.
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
      maxBatchBytes: BATCH_BYTES,
      maxQueuedBytes: 64 * 1024 * 1024,
    });
  }

  /**
   * Runs `decide` and writes what it recorded. With `proof`, it writes even if that is nothing,
   * to show that this replica still owned the partition afterwards.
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

  /** Commits the state as it is now. Every later step is in a record after the one returned. */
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
    // Claiming a whole batch's room keeps every other step out of its record.
    const committed = this.commits.add(step, alone ? BATCH_BYTES : step.length);
    committed.catch(onFailure);
    this.last = committed;
    if (!alone) onStep(events.length);
    return committed;
  }
}
