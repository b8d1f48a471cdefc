/**
 * Carries out one run of a turn's steps. The gateway's waiting/steps.ts is the other end.
 *
 * - A step is found by its name. If it has a stored result, nothing is run or sent.
 * - Results are given to the handler one at a time, in the order in which the bus stored them, and the
 *   handler gets a tick of the event loop after each. So a race has the same winner on every run.
 * - While the handler only waits, the turn has no slot. After `parkAfterMs` of that it is parked.
 * - Nothing is ever thrown into a handler because its turn was parked or lost. A handler that caught such
 *   an error would take it for the step's, and might send a wrong final reply. Its promises stay pending.
 */

import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { endOfTick } from '@waggle/async';
import { type LeasedTurn, never } from '@waggle/client';
import { hasCode, quote, WaggleError } from '@waggle/model';
import {
  type SaveStepRequest,
  type SendRequest,
  type SendResponse,
  StepKind,
  type StepResult,
} from '@waggle/protocol';
import { asRecurring } from './recurring-errors.ts';
import { StepNames } from './step-names.ts';
import { StepStorage, type StepStorageOptions } from './step-storage.ts';
import { WaitError } from './wait-error.ts';

const PARK_AFTER_MS = 2000;
/** A result that should have come as an event is read instead after this long. */
const GAP_MS = 50;
const RETRY_MS = 1000;

export interface TurnStepsOptions extends StepStorageOptions {
  readonly parkAfterMs: number | undefined;
}

/** A step that the handler has called, and has not been given the result of. */
interface Called {
  settle(result: StepResult): void;
}

export class TurnSteps {
  private readonly storage: StepStorage;
  private readonly names = new StepNames();
  private readonly called = new Map<string, Called>();
  /** How many runs, sends and streams are in progress. */
  private working = 0;
  /** The stored results that the handler has yet to be given, if this is a later run. */
  private readonly toReplay = new Set<string>();
  /** How many questions are waiting for the agent's rate. Nothing else would send them if the turn were parked. */
  private unsent = 0;
  /** The handler has been given a result, and has started no step since. */
  private mayBeWorking = false;
  private isScheduled = false;
  private isClosed = false;
  private parkTimer: NodeJS.Timeout | undefined;
  private gapTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly turn: LeasedTurn,
    private readonly options: TurnStepsOptions,
  ) {
    this.storage = new StepStorage(turn, options, () => this.schedule());
    turn.stepListener = {
      result: (result) => {
        this.storage.results.add(result);
        this.schedule();
      },
      closing: () => this.schedule(),
    };
    turn.onLost(() => this.schedule());
  }

  /** Reads what earlier runs stored. Returns false if the turn was lost meanwhile. */
  async load(): Promise<boolean> {
    const stored = await this.storage.read();
    if (!stored) return false;
    this.storage.sends.load(stored.results, stored.waits.length > 0);
    this.names.load([...stored.waits, ...stored.results.filter(({ number }) => number > 0)]);
    for (const name of this.storage.results.names) this.toReplay.add(name);
    return true;
  }

  get isReplaying(): boolean {
    return this.toReplay.size > 0;
  }

  run<T>(name: string, work: (step: { key: string }) => T | Promise<T>): Promise<T> {
    const start = (step: string): Promise<void> => {
      if (typeof work !== 'function')
        throw new WaggleError(
          'invalid_input',
          `run(${quote(name)}) needs a function, as its second argument.`,
        );
      return this.work(async () => {
        // A replica that wakes from a freeze gets here before its timers run. Its lease may have run
        // out, and another replica may have stored this step.
        this.turn.renewIfDue(performance.now());
        if (this.turn.isLost) return;
        // Work that outlasts this tick may be cut off by a crash, and its key must still mean these messages.
        if (!this.storage.isPinned) void endOfTick().then(() => this.storage.pin());
        await this.storage.saveValue(step, await work({ key: this.keyFor(step) }));
      });
    };
    return this.call(name, StepKind.RUN, start, ({ value }) =>
      value.length > 0 ? JSON.parse(Buffer.from(value).toString()) : undefined,
    );
  }

  wait<T>(
    name: string,
    kind: StepKind,
    request: () => Partial<SaveStepRequest>,
    read: (result: StepResult) => T,
  ): Promise<T> {
    const start = async (step: string): Promise<void> => {
      const details = request();
      if (this.turn.isParked) await this.unpark();
      // A refusal that will pass is not thrown, because a later run could not be given it again.
      for (;;) {
        try {
          return this.storage.results.expect(
            await this.storage.save({ ...details, name: step, kind }),
          );
        } catch (error) {
          if (!hasCode(error, 'rate_limited') && !hasCode(error, 'overloaded')) throw error;
          this.unsent++;
          await sleep(error.retryAfterMs || RETRY_MS, undefined, { ref: false });
          this.unsent--;
          if (this.isClosed || this.turn.isLost || this.storage.results.named(step)) return;
        }
      }
    };
    return this.call(name, kind, start, read);
  }

  /** Makes a send, unless an earlier run of the turn has. */
  async send(
    request: Partial<SendRequest>,
    submit: (request: Partial<SendRequest>) => Promise<SendResponse>,
  ): Promise<SendResponse> {
    const { turn } = this;
    const { sends } = this.storage;
    const identity = sends.identify(request);
    const earlier = sends.find(identity);
    if (earlier) return { ...earlier, duplicate: true };
    this.working++;
    try {
      if (turn.isParked) await this.unpark();
      // The key covers a crash between the send and its record.
      const key = this.storage.isPinned && this.keyFor(`${turn.id.split('.')[2]} ${identity.key}`);
      const response = await submit(
        key && !request.idempotencyKey ? { ...request, idempotencyKey: key } : request,
      );
      sends.add(identity, response);
      if (this.storage.isPinned && !turn.isEnding) await this.storage.saveSends();
      return response;
    } finally {
      this.working--;
      this.schedule();
    }
  }

  /** Does the handler's own work, with a slot. The turn is not parked meanwhile. */
  async work<T>(task: () => Promise<T>): Promise<T> {
    const { turn } = this;
    this.working++;
    try {
      if (turn.isParked) await this.unpark();
      if (!turn.hasSlot) await turn.connection.reenterSlot(turn);
      return await task();
    } finally {
      this.working--;
      this.schedule();
    }
  }

  /** Waits for the questions that the handler has asked to be sent, and takes the turn back if it is parked. */
  async beforeEnd(): Promise<void> {
    this.working++;
    if (this.turn.isParked) await this.unpark();
    while (this.storage.saving.size > 0) await Promise.allSettled(this.storage.saving);
    this.working--;
    this.schedule();
  }

  /** Call this once the handler has returned. Steps that it left open never settle. */
  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.parkTimer);
    clearTimeout(this.gapTimer);
    await this.beforeEnd();
  }

  private call<T>(
    name: string,
    kind: StepKind,
    start: (step: string) => Promise<void>,
    read: (result: StepResult) => T,
  ): Promise<T> {
    const promise = new Promise<T>((resolve, reject) => {
      const step = this.names.use(name);
      if (this.turn.isEnding && !this.turn.isLost)
        throw new WaggleError(
          'failed_precondition',
          `The turn has ended, so it cannot have the step ${quote(step)}. Send the final reply last.`,
        );
      const isNew = this.names.claim(step, kind);
      this.mayBeWorking = false;
      this.called.set(step, {
        settle: (result) => {
          const failure = result.failure && WaggleError.fromFailure(result.failure);
          if (failure) reject(asRecurring(new WaitError(failure.code, failure.message, name)));
          else resolve(read(result));
        },
      });
      this.schedule();
      // The bus counts a stored result as seen, so it would not hand the turn out again for this one.
      if (this.turn.isParked && this.storage.results.named(step)) void this.unpark();
      if (!isNew || this.turn.isLost) return;
      const fail = (error: unknown): void => {
        this.called.delete(step);
        this.names.release(step);
        reject(error);
      };
      void (async () => start(step))()
        .catch(fail)
        .finally(() => this.schedule());
    });
    // A handler may start several steps before it awaits any, and one may fail in between.
    promise.catch(() => undefined);
    return promise;
  }

  /** Takes a parked turn back, because its handler has turned out to be at work. It stays pending if it cannot. */
  private async unpark(): Promise<void> {
    if (!(await this.turn.unpark())) return never();
    await this.catchUp();
  }

  private async catchUp(): Promise<void> {
    const { turn } = this;
    const stored = await this.storage.read().catch(() => undefined);
    if (!stored && !turn.isEnding && !turn.isParked)
      turn.lose(new WaggleError('lease_lost', "The turn's steps could not be read."));
    this.schedule();
  }

  private schedule(): void {
    if (this.isScheduled || this.isClosed || this.called.size === 0) return;
    this.isScheduled = true;
    clearTimeout(this.parkTimer);
    void endOfTick().then(async () => {
      const next = this.nextResult();
      if (next && !this.turn.hasSlot) await this.turn.connection.reenterSlot(this.turn);
      this.isScheduled = false;
      if (this.isClosed) return;
      if (next) this.give(this.nextResult());
      else this.whenNothingToGive();
    });
  }

  /** The earliest result that the handler is waiting for, if all before it are known. */
  private nextResult(): StepResult | undefined {
    const { turn } = this;
    const { results } = this.storage;
    let next: StepResult | undefined;
    for (const name of turn.isLost || turn.isParked ? [] : this.called.keys()) {
      const result = results.named(name);
      if (
        result &&
        result.number <= results.known &&
        result.number < (next?.number ?? Number.POSITIVE_INFINITY)
      )
        next = result;
    }
    return next;
  }

  private give(result: StepResult | undefined): void {
    const called = result && this.called.get(result.name);
    if (called) {
      this.called.delete(result.name);
      this.toReplay.delete(result.name);
      this.storage.sends.passed(result.name);
      this.mayBeWorking = true;
      if (result.turnId && lastOrdinalOf(result.turnId) > lastOrdinalOf(this.turn.id))
        this.turn.id = result.turnId;
      called.settle(result);
    }
    this.schedule();
  }

  private whenNothingToGive(): void {
    const { turn } = this;
    const { results } = this.storage;
    if (turn.isParked || this.called.size === 0) return;
    if (results.hasGap && !turn.isLost && !turn.isEnding)
      this.gapTimer ??= setTimeout(async () => {
        if (results.hasGap) await this.catchUp();
        this.gapTimer = undefined;
        this.schedule();
      }, GAP_MS);
    if (this.working > 0) return;
    if (turn.isLost) {
      turn.release('Its replica lost touch with it while it waited.').catch(() => undefined);
      turn.detach();
      return;
    }
    const mayStay = turn.connection.leaveSlot(turn);
    if (this.storage.saving.size + this.unsent > 0 || this.gapTimer) return;
    const parkAfterMs = mayStay ? (this.options.parkAfterMs ?? PARK_AFTER_MS) : 0;
    if (parkAfterMs === 0) this.park();
    else this.parkTimer = setTimeout(() => this.park(), parkAfterMs);
  }

  private park(): void {
    const { turn, storage, mayBeWorking } = this;
    if (this.working > 0) return;
    if (turn.isEnding) turn.detach();
    else turn.park({ resultsSeen: storage.results.known, mayBeWorking });
  }

  private keyFor(step: string): string {
    const { id, messages } = this.turn;
    return hash('sha256', `${id.split('.')[0]} ${messages[0]?.id} ${step}`).slice(0, 32);
  }
}

function lastOrdinalOf(turnId: string): number {
  return Number(turnId.split('.')[3]);
}
