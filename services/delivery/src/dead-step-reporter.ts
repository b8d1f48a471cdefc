import type { Config } from '@waggle/config';
import type { JobWriter } from '@waggle/inbound';
import type { OwnedPartition } from '@waggle/partitions';
import { type Receipt, Stage, StepAnswer, StepVerdict } from '@waggle/protocol';
import type { Inboxes } from './inbox/inboxes.ts';
import type { Ledger } from './ledger/ledger.ts';

interface ReporterDependencies {
  readonly state: { readonly inboxes: Inboxes; readonly ledger: Ledger };
  readonly journal: { settled(): Promise<void> };
  readonly config: Config;
  readonly jobWriter: JobWriter;
}

/**
 * Tells the coordinator when a saga's step has expired or become a dead letter, because the saga,
 * and not delivery, decides whether to retry it. A replay reports it again, which is harmless. If a
 * report were lost, the step's timeout would still end it.
 */
export class DeadStepReporter {
  private pending: Receipt[] = [];
  private report: (() => Promise<void>) | undefined;

  add(receipt: Receipt): void {
    const { stage, run } = receipt;
    // A step is alone in its mailbox, so an expired run of several messages cannot hold one.
    const isLost = stage === Stage.DEAD || (stage === Stage.EXPIRED && run?.first === run?.last);
    if (isLost && this.pending.push(receipt) === 1) queueMicrotask(() => void this.report?.());
  }

  start(
    { state, journal, config, jobWriter }: ReporterDependencies,
    { log }: OwnedPartition,
  ): void {
    const reportStep = async ({
      agent,
      conversation,
      run,
      stage,
      reason,
    }: Receipt): Promise<void> => {
      for (let ordinal = run?.first ?? 1; ordinal <= (run?.last ?? 0); ordinal++) {
        const deadLetter =
          stage === Stage.EXPIRED
            ? { attempts: 0, reason }
            : state.inboxes.find(agent, conversation)?.dead?.get(ordinal);
        const position =
          deadLetter &&
          (await state.ledger.entry(conversation, run?.origin || ordinal))?.routing?.cue;
        if (!deadLetter || !position?.step) continue;
        // A step that died with attempts left was failed on purpose by its agent, so it is not
        // retried.
        const verdict =
          deadLetter.attempts < config.delivery.maxAttempts
            ? StepVerdict.FAILED
            : StepVerdict.RETRY;
        const value = StepAnswer.create({
          serial: position.serial,
          verdict,
          error: deadLetter.reason,
        });
        await jobWriter.tell({
          id: conversation,
          actor: '',
          action: { $case: 'stepAnswer', value },
        });
      }
    };
    this.report = async () => {
      const receipts = this.pending.splice(0);
      try {
        await journal.settled();
        for (const receipt of receipts) await reportStep(receipt);
      } catch (err) {
        log.warn({ err }, "could not report a saga's dead step");
      }
    };
    void this.report();
  }
}
