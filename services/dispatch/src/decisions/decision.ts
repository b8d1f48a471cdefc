import type { Notice, WaggleError } from '@waggle/model';
import type { Conversation, Entry, StepAnswer, Verdict } from '@waggle/protocol';
import type { TreeGuard } from '../conversations/tree-guard.ts';
import type { HoldQueue } from '../holds/hold-queue.ts';
import type { Rules } from '../pipeline/rules.ts';
import type { SeenIds } from '../repeats/seen-ids.ts';

/** Everything that a decision depends on, besides the command itself. */
export interface DecisionInput {
  readonly rules: Rules;
  readonly conversation: Conversation;
  readonly seen: Pick<SeenIds, 'has'>;
  readonly holds: HoldQueue;
  readonly trees?: TreeGuard;
  /** Set when the sender is on a channel and has exceeded its rate. */
  readonly overRate?: WaggleError | undefined;
  /** A new conversation's ordinals start after this one, so that a reused name repeats none. */
  readonly lastExpiredOrdinal?: number;
}

/** The entries that a command adds to the outbound log, and the verdict for its writer. */
export interface Decision {
  /** Empty when nothing is added, as for a repeat. */
  readonly entries: Entry[];
  readonly verdict: Verdict;
  /** The outcome of a saga's step, for the coordinator, when this command ends that step. */
  readonly answer?: StepAnswer | undefined;
  /** Commands for other conversations, which are stored before the entries. */
  readonly commands?: Notice[] | undefined;
}

/** A decision with only the fields that matter set. `decide` adds ordinals, times and defaults. */
export interface DecisionDraft {
  readonly entries: Partial<Entry>[];
  readonly verdict?: Partial<Verdict>;
  readonly commands?: Notice[] | undefined;
  readonly answer?: StepAnswer | undefined;
}
