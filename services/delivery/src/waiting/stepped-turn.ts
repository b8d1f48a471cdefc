import type { OpenWait, Run, SteppedTurnState } from '@waggle/protocol';
import { StepLog } from './step-log.ts';

/**
 * A turn from its first step until it ends. Unlike any other turn it outlives its leases, and is
 * handed out again with exactly the messages from `first` to `last`.
 */
export class SteppedTurn {
  /** The last later message that a wait has taken, or else `last`. */
  takenThrough: number;
  /** It has no lease, and none of its waits has ended since it had. */
  parked = false;
  /** The claim that parked it, which may take it back until another has leased it. */
  parkedBy = '';
  /** Its steps that have ended. A result's number is its place here, from 1. */
  names: string[] = [];
  waits: OpenWait[] = [];
  resultBytes = 0;
  /** When it last stored a step. */
  activeMs = 0;
  /** How many results it had when it was last parked with a time to be checked again. */
  recheckedResults = 0;
  log = new StepLog();
  /** The log has a copy of every message that the turn refers to from before this time. */
  copiedBeforeMs = 0;
  /** When the oldest message that it refers to arrived, once retention has looked that up. */
  oldestMs: number | undefined;

  constructor(
    readonly first: number,
    readonly last: number,
    readonly historyOrdinals: number[],
  ) {
    this.takenThrough = last;
  }

  static restore({
    first,
    last,
    historyOrdinals,
    partEnds,
    unstored,
    ...rest
  }: SteppedTurnState): SteppedTurn {
    const log = StepLog.restore(partEnds, unstored);
    return Object.assign(new SteppedTurn(first, last, historyOrdinals), rest, { log });
  }

  /** Returns a view of the live state and not a copy, so the caller must encode it at once. */
  toState(): SteppedTurnState {
    const { log, oldestMs: _, ...rest } = this;
    return { ...rest, partEnds: log.partEnds, unstored: log.unstored };
  }

  get stepCount(): number {
    return this.names.length + this.waits.length;
  }

  /** The number of a step's result, or 0 if it has none. */
  numberOf(name: string): number {
    return this.names.indexOf(name) + 1;
  }

  /** Notes a message that has ended a wait. It may be older than the last copies, if it was queued or held. */
  refersTo({ fromMs, origin }: Run): void {
    const sinceMs = origin > 0 ? 1 : fromMs;
    if (this.copiedBeforeMs > sinceMs) this.copiedBeforeMs = sinceMs;
    if (origin > 0) this.oldestMs = sinceMs;
  }

  waitNamed(name: string): OpenWait | undefined {
    return this.waits.find((wait) => wait.name === name);
  }
}
