/**
 * Decides what one command adds to its conversation, and what its writer is told. This does no I/O
 * and changes no state: the dispatcher applies and stores the entries.
 */

import { WaggleError } from '@waggle/model';
import { Lifespan } from '@waggle/protocol';
import { decideReport } from '../approvals/open-requests.ts';
import { rejectIfBlocked, reviewHolds } from '../holds/review-holds.ts';
import { answerForUnreleasedStep, revokeStep } from '../jobs/revoke-step.ts';
import type { CheckedCommand } from '../read-commands.ts';
import { checkChange } from './check-change.ts';
import { decidePost } from './decide-post.ts';
import type { Decision, DecisionDraft, DecisionInput } from './decision.ts';
import { planChange } from './plan-change.ts';

export function decide(command: CheckedCommand, input: DecisionInput): Decision {
  const { charter: header, lastOrdinal, lastAtMs } = input.conversation;
  const atMs = Math.max(command.atMs, lastAtMs);
  const { entries, verdict, answer, commands } = draftDecision(command, input);
  return {
    answer,
    commands,
    entries: entries.map((entry, i) => ({
      conversation: command.conversation,
      ordinal: (lastOrdinal || input.lastExpiredOrdinal || 0) + 1 + i,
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
      ticket: command.ticket,
      refusal: verdict?.refusal,
      duplicate: verdict?.duplicate ?? false,
      thread: verdict?.thread ?? header?.thread ?? '',
      to: verdict?.to ?? [],
      held: verdict?.held ?? [],
      rulings: verdict?.rulings ?? [],
    },
  };
}

function draftDecision(command: CheckedCommand, input: DecisionInput): DecisionDraft {
  const { rules, conversation, holds } = input;
  switch (command.kind) {
    case 'post':
      return decidePost(command, input);
    case 'requeue':
      return { entries: [{ content: { $case: 'requeued', value: command.requeue } }] };
    case 'review': {
      const rulings = reviewHolds(command.review, holds.in(command.conversation)).map((ruling) =>
        rejectIfBlocked(rules, ruling),
      );
      return {
        entries: rulings.map((value) => ({ content: { $case: 'ruled', value } })),
        verdict: { rulings: rulings.map(({ stage }) => stage) },
        answer: answerForUnreleasedStep(rulings, input),
      };
    }
    case 'revoke':
      return revokeStep(command.revoke, input);
    case 'approvalReport':
      return decideReport(command.report, command, input);
    case 'amend': {
      const change = planChange(command.amendment, conversation);
      if (change instanceof WaggleError) return refused(change);
      const refusal = checkChange(rules, command.amendment, change, conversation);
      if (refusal) return refused(refusal);
      const { opened, joined, left, topic } = change;
      const retitled = topic !== undefined && topic.text !== conversation.topic;
      // Only an explicit request to create the conversation carries a header (`charter`). Such a
      // conversation is kept for as long as it has members.
      const keeps = !!command.amendment.charter && conversation.lifespan !== Lifespan.KEPT;
      const changes = opened || joined.length + left.length > 0 || retitled || keeps;
      return { entries: changes ? [{ ...change, keeps }] : [] };
    }
  }
}

function refused(error: WaggleError): DecisionDraft {
  return { entries: [], verdict: { refusal: error.toFailure() } };
}
