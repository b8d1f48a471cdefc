/**
 * A job (a task, a round or a saga) is a pure state machine, driven by the orders, or commands, in
 * its partition's log. It does no I/O, and its only clock is the time at which the broker stored
 * each order, so replaying its log gives the same state and the same effects.
 */
import type { Command, JobAnswer, JobOrder, JobUpdate, JobView, StoredJob } from '@waggle/protocol';

export type Kind = NonNullable<StoredJob['state']>['$case'];
export type Action = NonNullable<JobOrder['action']>;

/**
 * What a job is given while it applies one order: the order's time, and its two kinds of output.
 */
export interface OrderContext {
  readonly atMs: number;
  /** Sends a command to dispatch. A replay sends it again, so a repeat must be harmless. */
  submit(conversation: string, action: NonNullable<Command['action']>): void;
  /** Tells the gateways that are listening now that the job has changed. It is not stored. */
  publishUpdate(update: Partial<JobUpdate>): void;
}

export interface Job {
  readonly kind: Kind;
  /** Its `state` is current only after `toStored`. */
  readonly stored: StoredJob;
  /** Whether the job has ended, after which nothing changes it. */
  readonly isOver: boolean;
  /** When the job next needs a tick, or 0 if it needs none. */
  readonly dueMs: number;
  /**
   * Set when the tick times out a silent host. The tick waits until the coordinator has been
   * connected for this long, so that an outage of the bus is not blamed on the host.
   */
  readonly graceMs?: number;

  begin(context: OrderContext): void;
  /**
   * Applies an order. To refuse it, this throws a WaggleError, having changed only what the passing
   * of time changes.
   */
  apply(action: Action, actor: string, context: OrderContext): Partial<JobAnswer>;
  view(detail: 'brief' | 'full'): JobView;
  awaits(principal: string): boolean;
  toStored(): StoredJob;
}
