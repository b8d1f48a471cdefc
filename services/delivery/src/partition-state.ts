import { type Bus, deadLetterRecord, outboundLog, readOwned, type StoredRecord } from '@waggle/bus';
import { isConversationId, isPrincipalId, originOf } from '@waggle/model';
import { type DeliveryCheckpoint, type Entry, LogPosition, OutboundBatch } from '@waggle/protocol';
import { ApprovalReporter } from './channels/approval-reporter.ts';
import { DeadStepReporter } from './dead-step-reporter.ts';
import { TailCache } from './history/tail-cache.ts';
import { applyEntry } from './inbox/apply-entry.ts';
import { type Effects, Inboxes } from './inbox/inboxes.ts';
import { Ledger } from './ledger/ledger.ts';
import { MessageCache } from './message-cache.ts';
import { SessionStore } from './sessions/session-store.ts';
import { Traffic } from './telemetry/traffic.ts';
import { StepStore } from './waiting/step-store.ts';
import type { StepEffects } from './waiting/stepped-turns.ts';

/** What delivery knows of one partition, as of a place in its outbound log. */
export class PartitionState {
  readonly ledger: Ledger;
  readonly messageCache: MessageCache;
  readonly inboxes: Inboxes;
  readonly tails: TailCache;
  readonly steps: StepStore;
  readonly sessions: SessionStore;
  position: LogPosition;
  /** The unhandled messages from before this time have been expired, except those in a turn. */
  sweptBeforeMs = 0;
  onReceipt: Effects['receipt'] | undefined;
  /** Unset during a replay. */
  stepReporter: Omit<StepEffects, 'turnEnded' | 'requestWithdrawn'> | undefined;
  readonly deadStepReporter = new DeadStepReporter();
  readonly approvalReporter = new ApprovalReporter();
  readonly traffic = new Traffic();

  constructor(
    private readonly bus: Bus,
    readonly partition: number,
    checkpoint: DeliveryCheckpoint,
    notice: Effects['notice'],
  ) {
    const ledger = new Ledger(bus, partition);
    this.ledger = ledger;
    this.messageCache = new MessageCache(bus, partition, ledger);
    this.steps = new StepStore(bus, partition, checkpoint.endedStepLogs);
    this.sessions = new SessionStore(bus, partition, checkpoint);
    this.inboxes = new Inboxes(checkpoint, {
      notice,
      sessionSaved: (place, write, withReply) => this.sessions.apply(place, write, withReply),
      sessionStaged: (place, part, atMs) => this.sessions.stage(place, part, atMs),
      stepEnded: (mailbox, step, wait) => this.stepReporter?.stepEnded(mailbox, step, wait),
      answered: (asker, ordinal) => this.stepReporter?.answered(asker, ordinal),
      turnEnded: (mailbox, turn) => this.steps.noteEnded(mailbox, turn),
      requestWithdrawn: (id, reason) => this.approvalReporter.withdraw(id, reason),
      receipt: (receipt) => {
        ledger.addReceipt(receipt);
        this.deadStepReporter.add(receipt);
        this.approvalReporter.addReceipt(receipt);
        if (receipt.stage) this.onReceipt?.(receipt);
      },
    });
    this.tails = new TailCache(bus.partitions, ledger, this.inboxes);
    this.position = checkpoint.outbound ?? LogPosition.create();
  }

  /**
   * Applies outbound records to the ledger, the inboxes and the tails, each atomically. Returns a
   * measure of the work, by which checkpoints are scheduled.
   */
  async applyOutbound(records: StoredRecord[]): Promise<number> {
    let work = 0;
    for (const record of records) {
      const { sequence, timeMs } = record;
      const { value: batch, error = 'it holds a malformed entry' } = readOwned(
        record,
        OutboundBatch,
      );
      if (batch?.entries.every(isWellFormed)) work += 1 + this.apply(record, batch);
      else await deadLetterRecord(this.bus, outboundLog(this.partition), record, error);
      this.position = { sequence, timeMs };
    }
    return work;
  }

  private apply(record: StoredRecord, batch: OutboundBatch): number {
    const { sequence } = record;
    let work = 0;
    this.messageCache.add(record, batch);
    for (const [index, entry] of batch.entries.entries()) {
      const { conversation, ordinal, atMs, content } = entry;
      const routing = content?.$case === 'posted' ? content.value.routing : undefined;
      const origin = originOf(entry);
      this.ledger.addEntry(conversation, { ordinal, atMs, sequence, index, routing, origin });
      applyEntry(this.inboxes, entry);
      this.tails.add(entry);
      work += routing?.recipients.length ?? 0;
    }
    return work;
  }
}

/** Checks an entry's conversation and principal ids, because they become parts of NATS subjects. */
function isWellFormed({ conversation, content }: Entry): boolean {
  const recipients = content?.$case === 'posted' ? content.value.routing?.recipients : [];
  return isConversationId(conversation) && !!recipients?.every((to) => isPrincipalId(to.principal));
}
