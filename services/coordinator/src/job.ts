/**
 * A job is a pure state machine. It does no I/O, and its only clock is the time at which the broker
 * stored each order, so replaying its log gives the same state and the same effects.
 */
import type { Command, JobAnswer, JobOrder, JobUpdate, JobView, StoredJob } from '@waggle/protocol';

export type Kind = NonNullable<StoredJob['state']>['$case'];
export type Action = NonNullable<JobOrder['action']>;

export interface OrderContext {
  readonly atMs: number;
  /** A command for dispatch, which must be harmless when it is repeated. */
  submit(conversation: string, action: NonNullable<Command['action']>): void;
  /** For whoever is listening now. */
  publishUpdate(update: Partial<JobUpdate>): void;
}

export interface Job {
  readonly kind: Kind;
  /** Its `state` is current only after `toStored`. */
  readonly stored: StoredJob;
  /** Nothing changes it any more. */
  readonly isOver: boolean;
  /** When it next needs a tick, or 0. */
  readonly dueMs: number;
  /** For a tick that is about silence: how long the bus must have been steady before it is fair. */
  readonly graceMs?: number;

  begin(context: OrderContext): void;
  /** Throws a WaggleError to refuse, having changed nothing but what time itself changes. */
  apply(action: Action, actor: string, context: OrderContext): Partial<JobAnswer>;
  view(detail: 'brief' | 'full'): JobView;
  awaits(principal: string): boolean;
  toStored(): StoredJob;
}
