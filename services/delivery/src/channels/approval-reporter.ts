import type { Bus } from '@waggle/bus';
import { submitCommands } from '@waggle/inbound';
import { approvalReport } from '@waggle/model';
import type { OwnedPartition } from '@waggle/partitions';
import { type IndexEntry, type Receipt, Stage } from '@waggle/protocol';
import type { Ledger } from '../ledger/ledger.ts';

/** The parts of a partition that this needs. The partition holds the reporter, so it cannot be imported. */
interface ReporterDependencies {
  readonly bus: Bus;
  readonly connections: { has(channel: string): boolean };
  readonly journal: { settled(): Promise<void> };
  readonly state: { readonly ledger: Ledger };
}

const UNSENT: Stage[] = [Stage.REJECTED, Stage.EXPIRED, Stage.DEAD, Stage.UNKNOWN];

/**
 * Carries the end of an approval on a channel between its two partitions, through dispatch. A request
 * that could not be sent fails its wait, and a wait that has ended withdraws its request. A replay
 * reports them again, which is harmless. If a report were lost, the deadline would still end both.
 */
export class ApprovalReporter {
  private unsent: Receipt[] = [];
  private withdrawn: { requestId: string; reason: string }[] = [];
  private report: (() => Promise<void>) | undefined;

  addReceipt(receipt: Receipt): void {
    if (UNSENT.includes(receipt.stage) && this.unsent.push(receipt) === 1) this.schedule();
  }

  withdraw(requestId: string, reason: string): void {
    if (this.withdrawn.push({ requestId, reason }) === 1) this.schedule();
  }

  start(partition: ReporterDependencies, { log }: OwnedPartition): void {
    this.report = async () => {
      const unsent = this.unsent.splice(0).filter(({ agent }) => partition.connections.has(agent));
      const withdrawn = this.withdrawn.splice(0);
      if (unsent.length + withdrawn.length === 0) return;
      try {
        await partition.journal.settled();
        for (const { requestId, reason } of withdrawn)
          await tellDispatch(partition, requestId, Stage.EXPIRED, reason);
        for (const receipt of unsent) await reportUnsent(partition, receipt);
      } catch (err) {
        log.warn({ err }, 'could not report the end of an approval on a channel');
      }
    };
    void this.report();
  }

  private schedule(): void {
    queueMicrotask(() => void this.report?.());
  }
}

/**
 * If the entry is an approval's request, tells dispatch that the person may see it from now on (in
 * progress), or cannot have after all (queued). Await the first before the send, so that it is in the
 * inbound log ahead of any reply.
 */
export async function reportSending(
  partition: ReporterDependencies,
  { routing }: IndexEntry,
  stage: Stage,
): Promise<void> {
  if (routing?.channelApproval) await tellDispatch(partition, routing.id, stage);
}

async function reportUnsent(
  partition: ReporterDependencies,
  { conversation, run, stage, reason }: Receipt,
): Promise<void> {
  for (let ordinal = run?.first ?? 1; ordinal <= (run?.last ?? 0); ordinal++) {
    const entry = await partition.state.ledger.entry(conversation, run?.origin || ordinal);
    const { channelApproval, askRole } = entry?.routing ?? {};
    if (channelApproval && !askRole)
      await tellDispatch(partition, channelApproval.approvalId, stage, reason);
  }
}

function tellDispatch(
  { bus }: ReporterDependencies,
  id: string,
  stage: Stage,
  reason = '',
): Promise<void> {
  return submitCommands(bus, 'delivery', [approvalReport(id, stage, reason)]);
}
