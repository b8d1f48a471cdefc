import type { WaggleError } from '@waggle/model';
import type { Conversation, Entry, StepAnswer, Verdict } from '@waggle/protocol';
import type { HoldQueue } from '../holds/hold-queue.ts';
import type { Rules } from '../pipeline/rules.ts';
import type { SeenIds } from '../repeats/seen-ids.ts';

export interface DecisionInput {
  readonly rules: Rules;
  readonly conversation: Conversation;
  readonly seen: Pick<SeenIds, 'has'>;
  readonly holds: HoldQueue;
  readonly overRate?: WaggleError | undefined;
  /** A conversation with no entry yet counts its ordinals on from this. */
  readonly lastExpiredOrdinal?: number;
}

export interface Decision {
  /** Empty when nothing is added, as for a repeat. */
  readonly entries: Entry[];
  readonly verdict: Verdict;
  /** For the saga whose conversation this is. */
  readonly answer?: StepAnswer | undefined;
}

/** What differs from an entry that changes nothing, and from a verdict that says nothing. */
export interface DecisionDraft {
  readonly entries: Partial<Entry>[];
  readonly verdict?: Partial<Verdict>;
  readonly answer?: StepAnswer | undefined;
}
