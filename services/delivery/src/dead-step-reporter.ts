import type { OwnedPartition } from '@waggle/partitions';
import { type Receipt, Stage, StepAnswer, StepVerdict } from '@waggle/protocol';
import type { Partition } from './partition.ts';

/**
 * Tells the coordinator of a saga's step that has expired or become a dead letter, since its retries are the saga's.
 * A replay tells it again, which is harmless. Were this lost, the step's timeout would still end it.
 */
export class DeadSteps {
  private due: Receipt[] = [];
  private report: (() => Promise<void>) | undefined;

  note(receipt: Receipt): void {
    const { stage, run } = receipt;
    // A step is alone in its inbox, so a long run that expires needs no look.
    const isLost = stage === Stage.DEAD || (stage === Stage.EXPIRED && run?.first === run?.last);
    if (isLost && this.due.push(receipt) === 1) queueMicrotask(() => void this.report?.());
  }

  start({ state, journal, config, orders }: Partition, { log }: OwnedPartition): void {
    const tell = async ({ agent, conversation, run, stage, reason }: Receipt): Promise<void> => {
      for (let ordinal = run?.first ?? 1; ordinal <= (run?.last ?? 0); ordinal++) {
        const casualty =
          stage === Stage.EXPIRED
            ? { attempts: 0, reason }
            : state.inboxes.find(agent, conversation)?.dead?.get(ordinal);
        const cue =
          casualty &&
          (await state.ledger.entry(conversation, run?.origin || ordinal))?.routing?.cue;
        if (!casualty || !cue?.step) continue;
        // With attempts left, its agent gave up on it by choice.
        const verdict =
          casualty.attempts < config.delivery.maxAttempts ? StepVerdict.FAILED : StepVerdict.RETRY;
        const value = StepAnswer.create({ serial: cue.serial, verdict, error: casualty.reason });
        await orders.tell({ id: conversation, actor: '', action: { $case: 'stepAnswer', value } });
      }
    };
    this.report = async () => {
      const receipts = this.due.splice(0);
      try {
        await journal.settled();
        for (const receipt of receipts) await tell(receipt);
      } catch (err) {
        log.warn({ err }, "could not report a saga's dead step");
      }
    };
    void this.report();
  }
}
