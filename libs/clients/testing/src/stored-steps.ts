/** One turn's step results and open waits. It stands in for delivery's step-rules.ts. */

import { checkTurnSize, UNDECIDED_NOTE, WAIT_FAILURES } from '@waggle/model';
import {
  type Message,
  type ReadStepsResponse,
  type SaveStepRequest,
  StepKind,
  StepResult,
  Wait,
} from '@waggle/protocol';

export interface StoredWait extends Wait {
  /** For an ask or an approval. */
  readonly question: Message | undefined;
}

export class StoredSteps {
  /** How many steps have ended. */
  ended = 0;
  waits: StoredWait[] = [];
  /** Told when a wait ends. */
  onResult: (result: StepResult) => void = () => undefined;
  private readonly records: StepResult[] = [];
  private resultBytes = 0;

  constructor(readonly historyOrdinals: number[]) {}

  read(): ReadStepsResponse {
    return { results: [...this.records], waits: this.waits.map((wait) => Wait.create(wait)) };
  }

  /** Throws if the turn has no room for this step. */
  checkRoom(name: string, bytes: number): void {
    checkTurnSize(name, 0, this.resultBytes + bytes);
  }

  /** Stores a run's value, a part of one, or the record of a send. Returns the result's number, or 0. */
  saveValue({ name, kind, value, offset, more }: SaveStepRequest): number {
    if (kind === StepKind.RUN) this.checkRoom(name, value.length);
    const number = kind === StepKind.SEND || more ? 0 : ++this.ended;
    this.resultBytes += value.length;
    this.records.push(Object.assign(StepResult.create(), { name, kind, number, value, offset }));
    return number;
  }

  /** Ends a wait, if it is still open. */
  end(wait: StoredWait, outcome: Partial<StepResult>): void {
    if (!this.waits.includes(wait)) return;
    const { name, kind } = wait;
    const result = StepResult.create({ ...outcome, name, kind, number: ++this.ended });
    if (kind === StepKind.ASK) this.resultBytes += Buffer.byteLength(result.message?.body ?? '');
    this.waits = this.waits.filter((other) => other !== wait);
    this.records.push(result);
    this.onResult(result);
  }

  /** A sleep that runs out has succeeded, and an approval is simply not approved. */
  timeOut(wait: StoredWait): void {
    const durationMs = wait.deadlineMs - wait.sinceMs;
    const outcomes: Partial<Record<StepKind, Partial<StepResult>>> = {
      [StepKind.ASK]: { failure: WAIT_FAILURES.noAnswerInTime(wait.to, durationMs) },
      [StepKind.NEXT_MESSAGE]: { failure: WAIT_FAILURES.noMessageInTime(durationMs) },
      [StepKind.APPROVE]: { decision: { approved: false, by: '', note: UNDECIDED_NOTE } },
    };
    this.end(wait, outcomes[wait.kind] ?? {});
  }
}
