/**
 * The state machine of a durable saga. `nextMove`, from the saga library, says which step comes
 * next. This adds attempts, timers and messages.
 *
 *   running → completed
 *   running → compensating → compensated
 *             compensating ⇄ stuck → abandoned
 *
 * One attempt runs at a time, under a serial number. An answer with any other number is late, and
 * changes nothing. The order that leads to an attempt is in the log before the attempt is sent.
 */
import { backoffMs } from '@waggle/async';
import {
  decisionText,
  formatDuration,
  formatSize,
  handleOf,
  LIMITS,
  noSuchJob,
  sagaStateName,
  WaggleError,
} from '@waggle/model';
import {
  type JobAnswer,
  type JobView,
  Leg,
  LegState,
  type Saga,
  SagaState,
  type SagaStep,
  SagaWish,
  type StepAnswer,
  StepVerdict,
  type StoredJob,
  type StoredSaga,
} from '@waggle/protocol';
import { type Move, nextMove, recordRun, recordUndo, retryOwedUndos } from '@waggle/saga/cursor';
import type { Action, Job, OrderContext } from '../job.ts';
import { postOutcome, sendStep } from './messages.ts';

const NEVER = Number.POSITIVE_INFINITY;

interface CurrentLeg extends Move {
  readonly definition: SagaStep;
  readonly leg: Leg;
}

export class SagaJob implements Job {
  readonly kind = 'saga';

  constructor(
    readonly stored: StoredJob,
    private readonly state: StoredSaga,
    private readonly saga: Saga,
  ) {}

  get isOver(): boolean {
    return this.saga.state > SagaState.STUCK;
  }

  get dueMs(): number {
    const current = this.current();
    return current
      ? Math.min(this.state.retryAtMs || NEVER, timeoutOf(current), this.deadlineMs)
      : 0;
  }

  begin(context: OrderContext): void {
    Object.assign(this.saga, {
      id: this.stored.id,
      state: SagaState.RUNNING,
      createdMs: context.atMs,
    });
    this.proceed(context);
  }

  apply(action: Action, actor: string, context: OrderContext): Partial<JobAnswer> {
    if (action.$case === 'sagaWish') {
      this.steer(action.value, actor, context);
      return { view: this.view('full') };
    }
    if (action.$case === 'stepAnswer') this.applyAnswer(action.value, context);
    else if (action.$case === 'tick') this.applyTick(context);
    else throw noSuchJob('saga', this.stored.id);
    return {};
  }

  view(detail: 'brief' | 'full'): JobView {
    const { saga } = this;
    return {
      job: {
        $case: 'saga',
        value: detail === 'full' ? saga : { ...saga, steps: [], error: saga.error.slice(0, 200) },
      },
    };
  }

  awaits(principal: string): boolean {
    return this.saga.state === SagaState.STUCK && this.stored.readers.includes(principal);
  }

  toStored(): StoredJob {
    return this.stored;
  }

  private get deadlineMs(): number {
    const { timeoutMs, createdMs, state } = this.saga;
    return timeoutMs && state === SagaState.RUNNING ? createdMs + timeoutMs : NEVER;
  }

  private current(): CurrentLeg | undefined {
    const move = nextMove(this.state, this.saga.steps.length);
    const definition = move && this.saga.steps[move.step];
    if (!move || !definition) return undefined;
    const side = move.undo ? 'undo' : 'run';
    definition[side] ??= Leg.create();
    return { ...move, definition, leg: definition[side] };
  }

  /** Begins the next leg (a step's run or its undo) that has work in it, or ends the saga. */
  private proceed(context: OrderContext): void {
    const { saga, state } = this;
    let current = this.current();
    for (; current?.undo && !current.definition.reverse; current = this.current()) {
      current.leg.state = LegState.SKIPPED;
      recordUndo(state, { failed: false });
    }
    saga.currentStep = current?.definition.name ?? '';
    if (current) {
      saga.state = state.undoing ? SagaState.COMPENSATING : SagaState.RUNNING;
      Object.assign(current.leg, { startedMs: context.atMs, endedMs: 0 });
      state.attemptsBefore = current.leg.attempts;
      this.attempt(current, context);
    } else {
      saga.state = !state.undoing
        ? SagaState.COMPLETED
        : state.owed.length > 0
          ? SagaState.STUCK
          : SagaState.COMPENSATED;
      postOutcome(this.stored, saga, ++state.serial, context);
      this.changed(context);
    }
  }

  private attempt(current: CurrentLeg, context: OrderContext): void {
    current.leg.state = LegState.RUNNING;
    current.leg.attempts++;
    this.state.retryAtMs = 0;
    sendStep(
      this.stored,
      this.saga,
      {
        ...current,
        deadlineMs: Math.min(timeoutOf(current), this.deadlineMs),
        hasOtherOwner: this.state.outside.includes(current.step),
        isForPerson: this.state.forPeople.includes(current.step),
        serial: ++this.state.serial,
        to: this.state.agents[current.step] ?? '',
      },
      context,
    );
    this.changed(context);
  }

  /**
   * Applies a step's answer. One that was stored before the timeout's tick counts even if the time
   * was up, because it is better to know that the work was done.
   */
  private applyAnswer(answer: StepAnswer, context: OrderContext): void {
    const { state, saga } = this;
    const current = this.current();
    if (!current || answer.serial !== state.serial || current.leg.state !== LegState.RUNNING)
      return;
    const { leg, definition, undo } = current;
    const isApproval = definition.approval && !undo;
    const { verdict, resultJson, error } = isApproval ? outcomeOfApproval(answer) : answer;
    if (isApproval && answer.decision) {
      leg.decision = answer.decision;
      // Dispatch has already ended the approval, unless it crashed just after reporting the decision.
      this.revoke(context, decisionText(answer.decision));
    } else if (verdict !== StepVerdict.DONE) {
      // A reply ends its own attempt, but a dead letter would stay in the mailbox, so it is revoked.
      this.revoke(context);
    }
    const tries = leg.attempts - state.attemptsBefore;
    const passedOn = saga.steps.reduce(
      (sum, { run }) => sum + Buffer.byteLength(run?.resultJson ?? ''),
      Buffer.byteLength(resultJson),
    );
    if (verdict === StepVerdict.DONE && !undo && passedOn > LIMITS.sagaResultsBytes) {
      this.end(
        current,
        LegState.FAILED,
        `With its result, the saga's would be over ${formatSize(LIMITS.sagaResultsBytes)} in all.`,
        context,
      );
    } else if (verdict === StepVerdict.DONE) {
      // Nothing reads an undo's result, so a long one is not kept.
      leg.resultJson = undo && resultJson.length > LIMITS.reasonLength ? '' : resultJson;
      this.end(current, LegState.DONE, '', context);
    } else if (verdict === StepVerdict.RETRY && tries < definition.maxAttempts) {
      Object.assign(leg, { state: LegState.RETRYING, error });
      state.retryAtMs =
        context.atMs +
        backoffMs(tries, definition.backoffMs, definition.maxBackoffMs, () => jitterOf(saga.id));
      this.changed(context);
    } else
      this.end(
        current,
        verdict === StepVerdict.NEEDLESS ? LegState.SKIPPED : LegState.FAILED,
        error,
        context,
      );
  }

  private applyTick(context: OrderContext): void {
    const current = this.current();
    if (!current || context.atMs < this.dueMs) return;
    if (context.atMs >= this.deadlineMs)
      this.cancelStep(
        current,
        `The saga did not complete within ${formatDuration(this.saga.timeoutMs)}.`,
        context,
      );
    else if (context.atMs < timeoutOf(current)) this.attempt(current, context);
    else {
      const { definition, leg, undo } = current;
      const verb = definition.approval && !undo ? 'decide' : 'finish';
      this.revoke(context);
      this.end(
        current,
        LegState.TIMED_OUT,
        `${definition.agent} did not ${verb} it within ${formatDuration(definition.timeoutMs)}. ${leg.error}`,
        context,
      );
    }
  }

  private steer(wish: SagaWish, actor: string, context: OrderContext): void {
    const { saga, state } = this;
    const current = this.current();
    const refuse = (why: string): WaggleError =>
      new WaggleError('failed_precondition', `The saga is ${sagaStateName(saga.state)}. ${why}`);
    if (wish === SagaWish.CANCEL) {
      if (saga.state === SagaState.COMPLETED) throw refuse('It is too late to cancel it.');
      if (current && !current.undo)
        this.cancelStep(current, `${handleOf(actor)} cancelled it.`, context);
    } else if (saga.state !== SagaState.STUCK)
      throw refuse('Only a stuck one can be retried or abandoned.');
    else if (wish === SagaWish.RETRY) {
      retryOwedUndos(state);
      this.proceed(context);
    } else {
      saga.state = SagaState.ABANDONED;
      this.changed(context);
    }
  }

  private cancelStep(current: CurrentLeg, why: string, context: OrderContext): void {
    this.revoke(context);
    this.saga.error = why;
    this.end(current, LegState.CANCELLED, '', context);
  }

  private end(
    { leg, undo, definition }: CurrentLeg,
    outcome: LegState,
    error: string,
    context: OrderContext,
  ): void {
    const { saga, state } = this;
    Object.assign(leg, {
      state: outcome,
      error: error.trim().slice(0, LIMITS.reasonLength),
      endedMs: context.atMs,
    });
    state.retryAtMs = 0;
    const failed = outcome !== LegState.DONE && outcome !== LegState.SKIPPED;
    const mustSucceed = definition.breaks || definition.approval;
    if (undo) recordUndo(state, { failed, halts: saga.halts });
    else recordRun(state, { breaks: outcome === LegState.CANCELLED || (failed && mustSucceed) });
    if (state.undoing) saga.error ||= `${definition.name}: ${leg.error}`;
    this.proceed(context);
  }

  /** Withdraws the attempt in progress from its agent's inbox, and ends its turn. */
  private revoke({ submit }: OrderContext, decided = ''): void {
    const { id, started } = this.stored;
    submit(id, {
      $case: 'revoke',
      value: { conversation: id, epoch: started?.timeMs ?? 0, serial: this.state.serial, decided },
    });
  }

  private changed({ atMs, publishUpdate }: OrderContext): void {
    this.saga.updatedMs = atMs;
    publishUpdate({});
  }
}

/** An approval succeeds only by a decision that approves it. Any other answer fails it for good. */
function outcomeOfApproval({
  decision,
  error,
}: StepAnswer): Pick<StepAnswer, 'verdict' | 'resultJson' | 'error'> {
  if (!decision?.approved) {
    const why = decision ? `${decisionText(decision)} ${decision.note}` : error;
    return { verdict: StepVerdict.FAILED, resultJson: '', error: why || 'It was not approved.' };
  }
  const { approved, by, note } = decision;
  const resultJson = JSON.stringify({ approved, by, note });
  return { verdict: StepVerdict.DONE, resultJson, error: '' };
}

function timeoutOf({ leg, definition }: CurrentLeg): number {
  return leg.startedMs + definition.timeoutMs;
}

/** Derives a jitter from 0 to 1 from the saga's id, so that it is the same on every replay. */
function jitterOf(id: string): number {
  return Number.parseInt(id.slice(-2), 32) / 1024;
}
