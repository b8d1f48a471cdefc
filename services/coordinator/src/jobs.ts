/** One partition's jobs, built by applying the orders in its log. This does no I/O. */

import { isConversationId, noSuchJob, WaggleError } from '@waggle/model';
import {
  CoordinatorCheckpoint,
  encode,
  JobAnswer,
  type JobOrder,
  LogPosition,
  StoredJob,
} from '@waggle/protocol';
import type { Job, OrderContext } from './job.ts';
import { RoundJob } from './round/round.ts';
import { SagaJob } from './saga/saga.ts';
import { TaskJob } from './task/task.ts';

/** The limits on a partition's open jobs. A job's size is that of its definition. */
const MAX_OPEN = { jobs: 25_000, bytes: 64 * 1024 * 1024 };

export function restoreJob(stored: StoredJob): Job {
  const { state } = stored;
  if (state?.$case === 'task' && state.value.task)
    return new TaskJob(stored, state.value, state.value.task);
  if (state?.$case === 'round' && state.value.round)
    return new RoundJob(stored, state.value, state.value.round);
  if (state?.$case === 'saga' && state.value.saga)
    return new SagaJob(stored, state.value, state.value.saga);
  throw new WaggleError(
    'failed_precondition',
    'The coordinator does not know this kind of job. Upgrade it.',
  );
}

export class Jobs {
  readonly open = new Map<string, Job>();
  /** The jobs that have ended since the last checkpoint, and are not yet in the outcomes stream. */
  readonly ended = new Map<string, Job>();
  position: LogPosition;
  private bytes = 0;

  constructor({ position, jobs }: CoordinatorCheckpoint) {
    this.position = position ?? LogPosition.create();
    for (const stored of jobs) this.add(restoreJob(stored));
  }

  get(id: string): Job | undefined {
    return this.open.get(id) ?? this.ended.get(id);
  }

  /** Whether the order may be for a job that has ended, which `apply` must then be given. */
  needsOutcome({ id, action }: JobOrder): boolean {
    return (
      isConversationId(id) && !this.get(id) && (action?.$case !== 'start' || action.value.keyed)
    );
  }

  apply(
    order: JobOrder,
    record: LogPosition,
    outcome: StoredJob | undefined,
    context: OrderContext,
  ): JobAnswer {
    try {
      // Outcomes are saved before their checkpoint, so a replay can find the outcome of a job that
      // it has yet to start. Such an outcome is ignored.
      const past =
        outcome && (outcome.started?.sequence ?? 0) < record.sequence
          ? restoreJob(outcome)
          : undefined;
      return {
        ...JobAnswer.create(),
        ...this.applyOrder(order, this.get(order.id) ?? past, record, context),
        ticket: order.ticket,
      };
    } catch (error) {
      if (!(error instanceof WaggleError)) throw error;
      return JobAnswer.create({ ticket: order.ticket, refusal: error.toFailure() });
    } finally {
      const job = this.open.get(order.id);
      if (job?.isOver) this.close(job);
    }
  }

  /** Encodes the open jobs. The ended ones must be in the outcomes stream before this is saved. */
  checkpoint(): Uint8Array {
    return encode(CoordinatorCheckpoint, {
      position: this.position,
      jobs: Array.from(this.open.values(), (job) => job.toStored()),
    });
  }

  private applyOrder(
    { id, actor, action }: JobOrder,
    job: Job | undefined,
    record: LogPosition,
    context: OrderContext,
  ): Partial<JobAnswer> {
    if (action?.$case !== 'start') {
      if (!job || !action || (actor && !job.stored.readers.includes(actor)))
        throw noSuchJob('job', id);
      return job.apply(action, actor, context);
    }
    if (job) return { duplicate: true, view: job.view('full') };
    const weight = encode(StoredJob, action.value).length + action.value.weight;
    if (!isConversationId(id)) throw noSuchJob('job', id);
    if (this.open.size >= MAX_OPEN.jobs || this.bytes + weight > MAX_OPEN.bytes) {
      throw new WaggleError(
        'overloaded',
        'Too many tasks, rounds and sagas are open. Let some end, and retry.',
      );
    }
    const started = restoreJob({ ...action.value, id, weight, started: record });
    this.add(started);
    started.begin(context);
    return { view: started.view('full') };
  }

  private add(job: Job): void {
    this.open.set(job.stored.id, job);
    this.bytes += job.stored.weight;
  }

  private close(job: Job): void {
    this.open.delete(job.stored.id);
    this.ended.set(job.stored.id, job);
    this.bytes -= job.stored.weight;
  }
}
