/** Pure: what one command adds to its conversation, and what its writer is told. */

import { WaggleError } from '@waggle/model';
import type { Conversation, Entry, StepAnswer, Verdict } from '@waggle/protocol';
import { Lifespan } from '@waggle/protocol';
import type { HoldQueue } from '../holds/hold-queue.ts';
import { rulingsFor, unlessBlocked } from '../holds/review-holds.ts';
import { answerForRulings, revoke } from '../jobs/revoke-step.ts';
import type { Rules } from '../pipeline/rules.ts';
import type { Order } from '../read-commands.ts';
import type { SeenIds } from '../repeats/seen-ids.ts';
import { vetChange } from './check-change.ts';
import { decidePost } from './decide-post.ts';
import { amend } from './plan-change.ts';

export interface Situation {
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
export interface Outline {
  readonly entries: Partial<Entry>[];
  readonly verdict?: Partial<Verdict>;
  readonly answer?: StepAnswer | undefined;
}

export function decide(order: Order, situation: Situation): Decision {
  const { charter, lastOrdinal, lastAtMs } = situation.conversation;
  const atMs = Math.max(order.atMs, lastAtMs);
  const { entries, verdict, answer } = outline(order, situation);
  return {
    answer,
    entries: entries.map((entry, i) => ({
      conversation: order.conversation,
      ordinal: (lastOrdinal || situation.lastExpiredOrdinal || 0) + 1 + i,
      atMs,
      opened: entry.opened,
      joined: entry.joined ?? [],
      left: entry.left ?? [],
      topic: entry.topic,
      expires: false,
      keeps: entry.keeps ?? false,
      content: entry.content,
    })),
    verdict: {
      ticket: order.ticket,
      refusal: verdict?.refusal,
      duplicate: verdict?.duplicate ?? false,
      thread: verdict?.thread ?? charter?.thread ?? '',
      to: verdict?.to ?? [],
      held: verdict?.held ?? [],
      rulings: verdict?.rulings ?? [],
    },
  };
}

function outline(order: Order, situation: Situation): Outline {
  const { rules, conversation, holds } = situation;
  switch (order.kind) {
    case 'post':
      return decidePost(order, situation);
    case 'requeue':
      return { entries: [{ content: { $case: 'requeued', value: order.requeue } }] };
    case 'review': {
      const rulings = rulingsFor(order.review, holds.in(order.conversation)).map((ruling) =>
        unlessBlocked(rules, ruling),
      );
      return {
        entries: rulings.map((value) => ({ content: { $case: 'ruled', value } })),
        verdict: { rulings: rulings.map(({ stage }) => stage) },
        answer: answerForRulings(rulings, situation),
      };
    }
    case 'revoke':
      return revoke(order.revoke, situation);
    case 'amend': {
      const change = amend(order.amendment, conversation);
      if (change instanceof WaggleError) return refused(change);
      const objection = vetChange(rules, order.amendment, change, conversation);
      if (objection) return refused(objection);
      const { opened, joined, left, topic } = change;
      const retitled = topic !== undefined && topic.text !== conversation.topic;
      // Only a request to create the conversation has its charter.
      const keeps = !!order.amendment.charter && conversation.lifespan !== Lifespan.KEPT;
      const changes = opened || joined.length + left.length > 0 || retitled || keeps;
      return { entries: changes ? [{ ...change, keeps }] : [] };
    }
  }
}

function refused(error: WaggleError): Outline {
  return { entries: [], verdict: { refusal: error.toFailure() } };
}
