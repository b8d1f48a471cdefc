import type { Casualty, Lease, MailboxState, TurnSpan } from '@waggle/protocol';
import { SteppedTurn } from '../waiting/stepped-turn.ts';
import { Runs } from './runs.ts';

/** A lease with its deadline, which is not stored: a new owner restarts every lease's duration. */
export interface ActiveLease extends Lease {
  deadlineMs: number;
  /**
   * Nobody has renewed the lease since a takeover or an outage. If it runs out, the bus may be at
   * fault, so the turn spends no attempt.
   */
  inherited: boolean;
}

/** One recipient's open work in one conversation. It exists only while there is such work. */
export class Mailbox {
  pending = new Runs();
  lease: ActiveLease | undefined;
  /** Nothing is handed out before this. 0 when no retry is waiting. */
  retryAtMs = 0;
  /** Failure counts and dead letters (`Casualty`), by ordinal. Most mailboxes need neither map. */
  failures: Map<number, number> | undefined;
  dead: Map<number, Casualty> | undefined;
  /** The oldest turn, if it has steps. */
  turn: SteppedTurn | undefined;
  /** The inbox's ready queue that this mailbox is in, if any. */
  queue: Set<Mailbox> | undefined;

  constructor(
    readonly agent: string,
    readonly conversation: string,
  ) {}

  static restore(state: MailboxState): Mailbox {
    const mailbox = new Mailbox(state.agent, state.conversation);
    mailbox.pending = new Runs(state.pending);
    mailbox.lease = state.lease && { ...state.lease, deadlineMs: 0, inherited: true };
    mailbox.retryAtMs = state.retryAtMs;
    mailbox.turn = state.turn && SteppedTurn.restore(state.turn);
    if (state.failures.size > 0) mailbox.failures = state.failures;
    if (state.dead.length > 0) {
      mailbox.dead = new Map(
        state.dead.map((deadLetter) => [deadLetter.run?.first ?? 0, deadLetter]),
      );
    }
    return mailbox;
  }

  /** Returns a view of the live state and not a copy, so the caller must encode it at once. */
  toState(): MailboxState {
    const { agent, conversation, lease, retryAtMs, failures = new Map() } = this;
    const dead = [...(this.dead?.values() ?? [])];
    const turn = this.turn?.toState();
    return {
      agent,
      conversation,
      pending: this.pending.list,
      lease,
      retryAtMs,
      failures,
      dead,
      turn,
    };
  }

  get isReady(): boolean {
    return this.pending.size > 0 && !this.lease && this.retryAtMs === 0 && !this.turn?.parked;
  }

  /** The ordinals of the turn that has begun, if any, with the later messages that it has taken. */
  get turnRange(): { first: number; last: number } | undefined {
    const { turn, lease } = this;
    if (turn) return { first: turn.first, last: turn.takenThrough };
    return lease && { first: lease.first, last: lease.last };
  }

  get isEmpty(): boolean {
    return this.pending.size === 0 && !this.lease && !this.dead?.size;
  }

  failuresOf(ordinal: number): number {
    return this.failures?.get(ordinal) ?? 0;
  }

  /** Returns the current lease, if it is still the one under which that turn was given. */
  leaseFor(span: TurnSpan): ActiveLease | undefined {
    const { lease } = this;
    return lease?.claim === span.claim && lease.first === span.first ? lease : undefined;
  }

  deadWithin(first: number, last: number): number[] {
    return [...(this.dead?.keys() ?? [])].filter((ordinal) => ordinal >= first && ordinal <= last);
  }
}
