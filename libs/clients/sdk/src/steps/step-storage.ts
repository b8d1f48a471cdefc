import { retryWhileUnavailable } from '@waggle/async';
import type { LeasedTurn } from '@waggle/client';
import { checkTurnSize, hasCode, LIMITS, quote, type WaggleError } from '@waggle/model';
import {
  type ReadStepsResponse,
  type SaveStepRequest,
  StepKind,
  StepResult,
} from '@waggle/protocol';
import { toJson } from '../to-json.ts';
import { RecordedSends } from './recorded-sends.ts';
import { asRecurring, checkOnce } from './recurring-errors.ts';
import { StepResults } from './step-results.ts';

const EMPTY_REQUEST = {
  name: '',
  kind: 0,
  value: new Uint8Array(),
  offset: 0,
  more: false,
  timeoutMs: 0,
  message: undefined,
} as const;

export interface StepStorageOptions {
  readSteps(): AsyncIterable<ReadStepsResponse>;
  readonly historyOrdinals: number[];
}

/**
 * Saves a turn's steps to the bus, and reads them back. Losing the turn is never thrown from here: the turn
 * is marked as lost, and the step is left with no result.
 */
export class StepStorage {
  readonly results = new StepResults();
  readonly sends = new RecordedSends();
  /** The saves that the turn's end must not overtake. */
  readonly saving = new Set<Promise<unknown>>();
  /** Something has been saved or is being saved, so the turn keeps its messages. */
  isPinned: boolean;
  /** A save has succeeded, so the bus has the turn's history. */
  private hasBegun: boolean;

  constructor(
    private readonly turn: LeasedTurn,
    private readonly options: StepStorageOptions,
    /** Called after each save, whatever became of it. */
    private readonly onSaved: () => void,
  ) {
    this.hasBegun = turn.hasSteps;
    this.isPinned = turn.hasSteps;
  }

  /** Reads all that the turn has stored. Returns undefined if the turn has been lost. */
  async read(): Promise<ReadStepsResponse | undefined> {
    const readAll = async (): Promise<ReadStepsResponse> => {
      const all: ReadStepsResponse = { results: [], waits: [] };
      for await (const { results, waits } of this.options.readSteps()) {
        all.results.push(...results);
        all.waits.push(...waits);
      }
      for (const result of all.results) this.results.add(result);
      return all;
    };
    try {
      return await retryWhileUnavailable(
        readAll,
        Math.max(0, this.turn.validUntilMs - performance.now()),
      );
    } catch (error) {
      if (!isLoss(error)) throw error;
      return undefined;
    }
  }

  async saveValue(name: string, result: unknown): Promise<void> {
    const value = checkOnce(() => {
      const json = Buffer.from(toJson(result, `The result of ${quote(name)}`) ?? '');
      checkTurnSize(name, 0, json.length);
      return json;
    });
    const kind = StepKind.RUN;
    let number = 0;
    for (let offset = 0, more = true; more; offset += LIMITS.stepPartBytes) {
      const end = offset + LIMITS.stepPartBytes;
      more = end < value.length;
      number = await this.save({ name, kind, offset, more, value: value.subarray(offset, end) });
      if (this.turn.isLost && number === 0) return;
    }
    this.results.add(Object.assign(StepResult.create(), { name, kind, number, value }));
  }

  /** Fixes the turn's messages and history, if no step has yet. */
  pin(): void {
    if (!this.isPinned && !this.turn.isEnding)
      this.save({ name: 'begin', kind: StepKind.BEGIN }).catch(() => undefined);
  }

  saveSends(): Promise<unknown> {
    return Promise.all(
      this.sends.takeUnsaved().map((record) => this.save({ ...record, kind: StepKind.SEND })),
    );
  }

  /** Returns the number of the step's result, or 0 if it has none. That is also so if the turn has been lost. */
  async save(request: Partial<SaveStepRequest>): Promise<number> {
    const { turn } = this;
    const historyOrdinals = this.hasBegun ? [] : this.options.historyOrdinals;
    if (!this.isPinned) {
      this.isPinned = true;
      this.saveSends().catch(() => undefined);
    }
    const saved = turn.connection.saveStep({
      ...EMPTY_REQUEST,
      ...request,
      turnId: turn.id,
      historyOrdinals,
    });
    this.saving.add(saved);
    try {
      const { number } = await saved;
      this.hasBegun = true;
      return number;
    } catch (error) {
      if (hasCode(error, 'over_limit') || hasCode(error, 'invalid_input')) throw asRecurring(error);
      if (!isLoss(error)) throw error;
      if (!turn.isEnding) turn.lose(error);
      return 0;
    } finally {
      this.saving.delete(saved);
      this.onSaved();
    }
  }
}

function isLoss(error: unknown): error is WaggleError {
  return hasCode(error, 'lease_lost') || hasCode(error, 'unavailable');
}
